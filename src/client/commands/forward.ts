import { once } from 'node:events';
import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { printJson, printListing } from './print.js';
import type { Call, TableCommand } from './table-command.js';

async function forward(call: Call): Promise<void> {
  const { shell, operands, options } = call;
  const { Forwarding, parsePorts } = await import('../forward/forwarding.js');
  const ports = parsePorts(operands[0] ?? '');
  const connection = await shell.connect();
  await shell.wait(connection.request('forward', { port: ports.remote }));
  const forwarding = await Forwarding.open(connection, ports, (text) => shell.front.say(text));
  shell.forwardings.add(forwarding);
  const { localPort, remotePort } = forwarding;
  const until = shell.mode === 'once' ? 'Ctrl-C ends it' : `forward close ${localPort} ends it`;
  if (options.has('json')) await printJson(call, { localPort, remotePort });
  else shell.front.say(`127.0.0.1:${localPort} leads to port ${remotePort} on the server; ${until}`);
  if (shell.mode === 'once') throw (await shell.wait(once(connection, 'closed')))[0];
}

const since = '0.1.0';

export const FORWARD_COMMANDS: TableCommand[] = [
  {
    name: 'forward list',
    summary: 'list the forwarded ports',
    since,
    local: true,
    options: [JSON_OPTION],
    run: (call) =>
      printListing(call, {
        items: [...call.shell.forwardings].map(({ localPort, remotePort, connections }) => ({
          localPort,
          remotePort,
          connections,
        })),
        none: 'no port is forwarded',
        columns: {
          LOCAL: ({ localPort }) => String(localPort),
          REMOTE: ({ remotePort }) => String(remotePort),
          CONNECTIONS: ({ connections }) => String(connections),
        },
      }),
  },
  {
    name: 'forward close',
    operands: 'LOCAL_PORT',
    summary: 'stop forwarding a port',
    since,
    local: true,
    minOperands: 1,
    maxOperands: 1,
    run({ shell, operands: [port] }) {
      const forwarding = [...shell.forwardings].find(({ localPort }) => String(localPort) === port);
      if (!forwarding)
        throw new FakeCmdError('not-found', `port ${port} is not forwarded\nforward list shows those that are.`);
      forwarding.close();
      shell.forwardings.delete(forwarding);
    },
  },
  {
    name: 'forward',
    operands: '[LOCAL_PORT:]REMOTE_PORT',
    summary: "reach a port on the server's loopback, as for Jupyter",
    since,
    minOperands: 1,
    maxOperands: 1,
    options: [JSON_OPTION],
    run: forward,
  },
];
