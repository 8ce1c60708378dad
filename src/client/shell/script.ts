import { readTextLines } from '../../protocol/text-file.js';
import { runLine } from '../commands/run-line.js';
import { MAX_LINE_BYTES, Statements } from '../commands/statements.js';
import { INTERRUPTED_STATUS } from './failures.js';
import type { Shell } from './shell.js';

/** Runs the lines of stdin in order, each as soon as it has arrived. */
export async function runScript(shell: Shell): Promise<number> {
  shell.mode = 'script';
  await shell.connect();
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
    return shell.lastStatus;
  } finally {
    process.stdin.destroy();
  }
}
