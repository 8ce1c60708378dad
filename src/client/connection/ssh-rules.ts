// What ssh's clients may ask for, whether through fake-cmd-ssh or through the proxy of the real ssh.
import { FakeCmdError } from '../../common/errors.js';
import { isNamedNetwork } from '../../protocol/messages/networks.js';
import type { Command } from '../../protocol/messages/spec.js';
import { SFTP_ARGV } from '../../protocol/messages/transfer-script.js';

export const ONLY_LOCAL_FORWARDS = "Only the server's own loopback can be reached, with -L or -W.";

export const NOT_FORWARDED = {
  agent: 'your ssh agent is not forwarded; start one on the server with ssh-agent',
  x11: 'X11 is not forwarded; run a VNC server there, and forward its port with -L',
};

export const LOOPBACK_HOSTS = ['localhost', '127.0.0.1', '::1'];

export const plainHost = (host: string): string => host.replace(/^\[(.*)\]$/, '$1').toLowerCase();

/** The named network that `NAME.localhost` stands for, or undefined for the server's own loopback. `who` begins a refusal. */
export function networkOfHost(who: string, host: string): string | undefined {
  if (LOOPBACK_HOSTS.includes(plainHost(host))) return undefined;
  const network = /^(.*)\.localhost$/.exec(plainHost(host))?.[1];
  if (isNamedNetwork(network)) return network;
  throw new FakeCmdError(
    'usage',
    `${who} can't reach ${JSON.stringify(host)} from here, only the server's own loopback\nWrite localhost for a port on the server's machine, or NAME.localhost for one on a named network.`,
  );
}

export function subsystemCommand(name: string): Command {
  if (name === 'sftp') return { kind: 'argv', argv: SFTP_ARGV };
  if (!name) throw new FakeCmdError('usage', '-s needs the name of a subsystem\nThe only one is sftp.');
  throw new FakeCmdError('unreachable', `there is no subsystem ${JSON.stringify(name)}\nThe only one is sftp.`);
}
