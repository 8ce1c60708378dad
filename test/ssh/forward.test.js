import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { serve } from '../support/commands.js';
import { listening } from '../support/ports.js';
import { atPrompt } from '../support/terminal.js';
import { makeTeam, refused } from '../support/users.js';

async function forwarded(user, server) {
  const client = user.launchClient(['forward', '--json', `0:${await listening(server)}`]);
  await expect.poll(client.stdout).toMatch('\n');
  return { client, port: JSON.parse(client.stdout()).localPort };
}

/** Writes for as long as the connection takes it, and counts. */
function flooding() {
  const counter = { written: 0 };
  const block = Buffer.alloc(2 ** 16);
  const server = createServer((socket) => {
    const pump = () => {
      do counter.written += block.length;
      while (socket.write(block));
    };
    socket.on('error', () => {}).on('drain', pump);
    pump();
  });
  return { server, counter };
}

test('HTTP on many connections at once, and a WebSocket', async () => {
  const share = await serve(['--allow-forward']);
  const web = createHttpServer(async (request, response) => response.end((await text(request)).repeat(2)));
  new WebSocketServer({ server: web }).on('connection', (socket) =>
    socket.on('message', (data) => socket.send(`got ${data}`)),
  );
  const { port, client } = await forwarded(share, web);
  const bodies = Array.from({ length: 40 }, (_, index) => String(index).repeat(index * 2000));
  const answers = await Promise.all(
    bodies.map(async (body) => (await fetch(`http://127.0.0.1:${port}`, { method: 'POST', body })).text()),
  );
  expect(answers.every((answer, index) => answer === bodies[index].repeat(2))).toBe(true);
  const socket = new WebSocket(`ws://127.0.0.1:${port}`);
  await once(socket, 'open');
  socket.send('hello');
  expect(String((await once(socket, 'message'))[0])).toBe('got hello');
  client.child.kill('SIGINT');
  await Promise.all([once(socket, 'close'), client.done]);
});

test('a half-closed connection still gets its answer, and a port with no listener is named', async () => {
  const share = await serve(['--allow-forward']);
  const counting = createServer({ allowHalfOpen: true }, (socket) => {
    let bytes = 0;
    socket.on('data', (data) => (bytes += data.length)).on('end', () => socket.end(String(bytes)));
  });
  const { port, client } = await forwarded(share, counting);
  expect(await text(connect(port, '127.0.0.1').end(Buffer.alloc(5_000_000)))).toBe('5000000');
  await new Promise((resolve) => counting.close(resolve));
  await once(connect(port, '127.0.0.1').resume(), 'close');
  await expect.poll(client.stderr).toMatch('nothing is listening on port');
});

test('a reader that stops holds the sender back', async () => {
  const share = await serve(['--allow-forward']);
  const { server, counter } = flooding();
  const socket = connect((await forwarded(share, server)).port, '127.0.0.1').on('error', () => {});
  await once(socket, 'readable');
  const unchangedWhileACommandRuns = async () => {
    const before = counter.written;
    await share.client(['--', 'true']);
    return counter.written === before;
  };
  await expect.poll(unchangedWhileACommandRuns).toBe(true);
  expect(counter.written).toBeLessThan(40 * 2 ** 20);
  socket.destroy();
});

test('at the prompt it runs in the background, keys get through during an endless download, and it can be closed', async () => {
  const { terminal } = await atPrompt({ serverArgs: ['--allow-forward'] });
  const remote = await listening(flooding().server);
  const [, local] = /127\.0\.0\.1:(\d+)/.exec((await terminal.run(`forward 0:${remote}`)).join());
  const download = connect(Number(local), '127.0.0.1')
    .on('error', () => {})
    .resume();
  await expect.poll(() => download.bytesRead).toBeGreaterThan(2 ** 22);
  terminal.type('pexpect -- head -1 | rev\rtyped\r');
  await terminal.waitFor('depyt');
  expect((await terminal.run('forward list'))[1]).toMatch(new RegExp(`^${local} +${remote} +1$`));
  await terminal.run(`forward close ${local}`);
  await expect.poll(() => download.destroyed).toBe(true);
  expect((await once(connect(Number(local), '127.0.0.1'), 'error'))[0].code).toBe('ECONNREFUSED');
});

test('it is off unless the server or a policy allows it, and is audited', async () => {
  const team = makeTeam();
  const [admin, granted] = [
    await team.authorized('admin', '--role', 'admin'),
    await team.authorized('granted', '--policy', 'ports'),
  ];
  await team.owner.startServer(team.config('policies: { ports: { forward: true } }'));
  const server = createServer((socket) => socket.end('hi'));
  const { port } = await forwarded(granted, server);
  expect(await text(connect(port, '127.0.0.1'))).toBe('hi');
  expect(await admin.client(['forward', `0:${server.address().port}`])).toMatchObject(refused('--allow-forward'));
  expect(await granted.client(['forward', '1:elsewhere:80'])).toMatchObject({ status: 2 });
  await expect
    .poll(team.audit)
    .toContainEqual(expect.objectContaining({ event: 'forward', who: 'granted', port: server.address().port }));
});
