import { spawnSync } from 'node:child_process';
import { fstatSync, type Stats } from 'node:fs';
import type { Shell } from './shell.js';

/** Succeeds if a byte waits on the socket that is stdin, and leaves it there. Node can't peek at a socket. */
const PEEK = 'use Socket; recv(STDIN, $byte, 1, MSG_PEEK | MSG_DONTWAIT); exit !length $byte';

/** Nothing is read, since the rest of stdin may be meant for the caller, as in `while read ...; done <list`. */
function isInputGiven(): boolean {
  let stdin: Stats;
  try {
    stdin = fstatSync(0);
  } catch {
    // A program on Windows may have no stdin at all.
    return false;
  }
  // A Node program gives each child a socket, whether or not it has input for it.
  if (stdin.isSocket()) return spawnSync('perl', ['-e', PEEK], { stdio: [0, 'ignore', 'ignore'] }).status === 0;
  return stdin.isFIFO() || (stdin.isFile() && stdin.size > 0);
}

/** For a line on the client's command line whose command gets no input. `wayOn` says how it can. */
export function warnOfUnreadInput(shell: Shell, wayOn = 'to send it, write: fake-cmd-client DIR -- COMMAND'): void {
  if (shell.mode === 'once' && !shell.target.fromWithin && isInputGiven())
    shell.io.say(`stdin is not passed to this command; ${wayOn} (</dev/null hides this warning)`);
}
