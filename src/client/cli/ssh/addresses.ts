// The values of -L and -W, within what a server forwards: from this host's loopback to its own.
import { FakeCmdError } from '../../../common/errors.js';
import type { Ports, RemotePort } from '../../connection/forwarding.js';
import { LOOPBACK_HOSTS, networkOfHost, plainHost } from '../../connection/ssh-rules.js';

const HOST = String.raw`(\[[^\]]*\]|[^:[\]/]*)`;
const LOCAL_FORWARD = new RegExp(`^(?:${HOST}:)?(\\d+):${HOST}:(\\d+)$`);
const STDIO_FORWARD = new RegExp(`^${HOST}:(\\d+)$`);

const isPort = (text: string | undefined): boolean => Number(text) >= 1 && Number(text) <= 65_535;

function malformed(option: string, form: string, text: string): FakeCmdError {
  return new FakeCmdError(
    'usage',
    `ssh's ${option} takes ${form} here, got ${JSON.stringify(text)}\nA port is from 1 to 65535. Unix sockets are not forwarded.`,
  );
}

export function parseLocalForward(text: string): Ports {
  const [, bind, local, host = '', remote] = LOCAL_FORWARD.exec(text) ?? [];
  if (!isPort(local) || !isPort(remote)) throw malformed('-L', '[127.0.0.1:]PORT:localhost:PORT', text);
  if (bind !== undefined && !LOOPBACK_HOSTS.includes(plainHost(bind))) {
    throw new FakeCmdError(
      'usage',
      `ssh's -L can't listen on ${JSON.stringify(bind || '*')} here, only on 127.0.0.1 and ::1\nLeave the address out.`,
    );
  }
  const address = bind === undefined || plainHost(bind) === 'localhost' ? undefined : plainHost(bind);
  return { local: Number(local), address, remote: Number(remote), network: networkOfHost("ssh's -L", host) };
}

export function parseStdioForward(text: string): RemotePort {
  const [, host = '', port] = STDIO_FORWARD.exec(text) ?? [];
  if (!isPort(port)) throw malformed('-W', 'localhost:PORT', text);
  return { remote: Number(port), network: networkOfHost("ssh's -W", host) };
}
