import { spawn } from 'node:child_process';
import { HELPER_OPTIONS, SH } from '../../system/programs.js';

const ON_SERVER_DEATH = `read -r line && exit
kill -s KILL -- "$1"
[ -z "$2" ] || while read -r pid; do kill -s KILL "$pid"; done <"$2"`;

/**
 * Does for a command with no PID namespace what the kernel does for the others: kills it if the server dies.
 * A negative `target` is a process group, and `memberList` is a file that lists its processes. Returns the function that calls this off.
 */
export function tieToServer(target: number, memberList = ''): () => void {
  const argv = ['-c', ON_SERVER_DEATH, 'lifeline', String(target), memberList];
  const { stdin } = spawn(SH, argv, { ...HELPER_OPTIONS, stdio: ['pipe', 'ignore', 'ignore'] }).on('error', () => {});
  stdin?.on('error', () => {});
  return () => stdin?.end('\n');
}
