import { basename, join, resolve } from 'node:path';
import { within } from '../../protocol/deadline.js';
import { stateFolder } from '../../protocol/local-folders.js';
import { printable } from '../../protocol/printable.js';
import { backgroundJobs } from '../commands/lists.js';
import { runLine } from '../commands/run-line.js';
import { MAX_LINE_BYTES, splitStatements } from '../commands/statements.js';
import type { Connection } from '../connection/connection.js';
import { listJobs } from '../jobs/list.js';
import { reportFailure } from '../shell/failures.js';
import type { Shell } from '../shell/shell.js';
import { complete } from './completion.js';
import { History } from './history.js';
import { type LineRequest, readLine } from './read-line.js';

/** Keys wait while Tab does, so it gives up on a server that is away. */
const COMPLETION_PATIENCE_MS = 2000;

async function jobWords(connection: Connection): Promise<string[]> {
  const jobs = await listJobs(connection, 'kept');
  return [...new Set(jobs.flatMap(({ id, name }) => [id.slice(0, 8), name ?? []].flat()))];
}

async function findPaths(connection: Connection, prefix: string, what?: 'jobs'): Promise<string[]> {
  if (connection.link !== 'connected') return [];
  // Tab is no place for an error: whatever is wrong, the next command will report it.
  const paths = (what === 'jobs' ? jobWords(connection) : connection.complete(prefix)).catch(() => []);
  return (await within(COMPLETION_PATIENCE_MS, paths)) ?? [];
}

/** Runs the commands of an entered text, which has several after a paste. */
async function runEntered(shell: Shell, text: string): Promise<void> {
  shell.interrupted = false;
  let statements: string[] = [];
  try {
    statements = splitStatements(text) ?? [text];
  } catch (error) {
    shell.lastStatus = reportFailure(shell.front, error);
  }
  for (const statement of statements) if (!shell.leaving && !shell.interrupted) await runLine(shell, statement);
}

async function listLeftRunning(shell: Shell): Promise<void> {
  if (!shell.hasBackgroundJobs) return;
  const running = (await backgroundJobs(shell).catch(() => [])).filter(({ ending }) => !ending);
  const lines = running.map(({ id, command }) => `  ${id.slice(0, 8)}  ${printable(command).slice(0, 66)}`);
  if (lines.length > 0)
    shell.front.say(['left running; job attach or job logs finds them again:', ...lines].join('\n'));
}

export async function runPrompt(shell: Shell): Promise<number> {
  shell.mode = 'prompt';
  const terminal = await shell.takeTerminal();
  const history = new History(join(stateFolder(), 'history.jsonl'), (message) => terminal.say(message));
  const lost = new AbortController();
  const connecting = shell.connect().then((opened) => opened.once('closed', (error) => lost.abort(error)));
  const [connection] = await Promise.all([connecting, terminal.loadViews(), history.load()]);
  const request: LineRequest = {
    prompt: `[fake_cmd ${basename(resolve(shell.target.dir)) || '/'}]$ `,
    history: history.lines,
    complete: (before) => complete(before, (prefix, what) => findPaths(connection, prefix, what)),
    isUnfinished: (text) => text.length <= MAX_LINE_BYTES && splitStatements(text) === undefined,
    signal: lost.signal,
  };
  try {
    while (!shell.leaving) {
      const result = await readLine(terminal, request);
      lost.signal.throwIfAborted();
      if (result.kind === 'end') break;
      if (result.kind !== 'line') continue;
      history.add(result.text.replace(/\n+$/, ''));
      await runEntered(shell, result.text);
    }
    await listLeftRunning(shell);
    return shell.lastStatus;
  } finally {
    await history.flush();
  }
}
