import { readTextLines } from '../../common/text-file.js';
import { runLine } from '../commands/line/run-line.js';
import { MAX_LINE_BYTES, Statements } from '../commands/line/statements.js';
import { endWatches } from '../commands/transfer/watch/commands.js';
import { ShellSession } from '../foreground/shell-session.js';
import { INTERRUPTED_STATUS } from '../terminal/failures.js';
import type { Shell } from '../foreground/shell.js';

/** Runs the lines of stdin in order, each as soon as it has arrived. */
export async function runScript(shell: Shell, keepState = false): Promise<number> {
  shell.mode = 'script';
  const connection = await shell.connect();
  if (keepState) {
    if (!connection.supports('shell-state')) throw connection.tooOldFor('--keep-state');
    shell.session = new ShellSession(connection, () => shell.io);
    shell.session.open();
  }
  const lines = readTextLines(process.stdin, 'the script', MAX_LINE_BYTES);
  const next = async (): Promise<string | undefined> => (await shell.wait(lines.next())).value ?? undefined;
  shell.nextScriptLine = next;
  const statements = new Statements();
  try {
    while (!shell.leaving) {
      const line = await next();
      const statement = line === undefined ? statements.rest() : statements.add(line);
      if (statement !== undefined) await runLine(shell, statement);
      if (shell.interrupted) return shell.lastStatus || INTERRUPTED_STATUS;
      if (line === undefined) break;
    }
    const watchStatus = await endWatches(shell);
    return shell.lastStatus || watchStatus;
  } finally {
    process.stdin.destroy();
  }
}
