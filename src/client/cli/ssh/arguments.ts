// The command line of fake-cmd-ssh.
import { isatty } from 'node:tty';
import { exactArguments, exactVariable } from '../../../common/exact-system.js';
import { VERSION } from '../../../protocol/version.js';
import type { Invocation } from '../invocation.js';
import { sshMayNeedNames } from '../one-shot.js';
import { folderOfHost } from './host-folder.js';
import { parseSsh, SSH_SYNOPSIS } from './task.js';

const USAGE = `Usage: fake-cmd-ssh ${SSH_SYNOPSIS}`;

export const HELP = `${USAGE}

Stands in for ssh, for scp -S, sftp -S, sshfs, rsync, git and Ansible.
HOST is the shared folder: /mnt/shared, or +mnt+shared where a slash can't be.
It may be a name that fake-cmd-client remembers.
Any other HOST means the folder in FAKE_CMD_DIR, or its subfolder of that name.

  -n                      close the command's input
  -t, -T                  give it a terminal (-tt even if stdin is none), or none
  -s                      COMMAND is a subsystem: sftp
  -L PORT:localhost:PORT  forward a port here to one on the server's loopback
  -N                      run no command
  -W localhost:PORT       join stdin and stdout to a port there
  -o NAME=VALUE           as in ssh: SetEnv, SendEnv, RemoteCommand and others
  -V                      print the version

For a port on a named network, write NAME.localhost in place of localhost.
Options about ssh's own connection, such as -l, -p and -i, are ignored.
`;

export async function parseSshCommandLine(argv: string[]): Promise<Invocation> {
  if (argv[0] === '--help') return { print: HELP };
  if (argv[0] === '--version') return { print: `${VERSION}\n` };
  const parsed = parseSsh(exactArguments(argv), isatty(0), USAGE);
  if ('print' in parsed) return parsed;
  const fallback = exactVariable('FAKE_CMD_DIR');
  if (sshMayNeedNames(argv))
    return (await import('./named-host.js')).reachNamedHost(parsed.host, fallback, parsed.task);
  return { target: { dir: await folderOfHost(parsed.host, fallback) }, task: parsed.task };
}
