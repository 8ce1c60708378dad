import { basename, join, resolve } from 'node:path';
import { sleep, withTimeout } from '../../common/async.js';
import { stateFolder } from '../../common/local-folders.js';
import { printable } from '../../common/printable.js';
import { backgroundJobs } from '../commands/session.js';
import { runLine } from '../commands/line/run-line.js';
import { MAX_LINE_BYTES, splitStatements } from '../commands/line/statements.js';
import { endWatches } from '../commands/transfer/watch/commands.js';
import type { Connection } from '../connection/connection.js';
import { reportFailure } from '../terminal/failures.js';
import type { Shell } from '../foreground/shell.js';
import { terminalLikeOurs } from '../foreground/input-source.js';
import { promptLabel } from './label.js';
import { ShellSession } from '../foreground/shell-session.js';
import { complete } from './completion.js';
import { History } from './history.js';
import { type LineRequest, readLine } from '../terminal/editor/read-line.js';

/** No key is handled while Tab waits for the server, so the wait is short. */
const COMPLETION_TIMEOUT_MS = 2000;
/** After this the prompt is shown, and the first line waits for the rest of ~/.bashrc. */
const BASHRC_TIMEOUT_MS = 500;

async function jobWords(connection: Connection): Promise<string[]> {
  const jobs = await connection.listJobs('kept');
  return [...new Set(jobs.flatMap(({ id, name }) => [id.slice(0, 8), name ?? []].flat()))];
}

async function wordsOnServer(connection: Connection, prefix: string, before: string[] | undefined): Promise<string[]> {
  const { cwdAndEnv: place, profile } = connection;
  const shell = connection.supports('live-shell') && {
    shellState: connection.snapshot.forServer(true),
    words: before,
    interactive: true,
  };
  return (await connection.request('complete', { prefix, place, profile, ...shell })).paths;
}

async function findWords(connection: Connection, prefix: string, what?: 'jobs' | string[]): Promise<string[]> {
  if (connection.state !== 'connected') return [];
  // Completion ignores errors: the next command will report whatever is wrong.
  const words = (what === 'jobs' ? jobWords(connection) : wordsOnServer(connection, prefix, what)).catch(() => []);
  return (await withTimeout(COMPLETION_TIMEOUT_MS, words)) ?? [];
}

/** Runs the commands of an entered text, which has several after a paste. */
async function runEntered(shell: Shell, text: string): Promise<void> {
  shell.interrupted = false;
  let statements: string[] = [];
  try {
    statements = splitStatements(text) ?? [text];
  } catch (error) {
    shell.lastStatus = reportFailure(shell.io, error);
  }
  for (const statement of statements) if (!shell.leaving && !shell.interrupted) await runLine(shell, statement);
}

async function listLeftRunning(shell: Shell): Promise<void> {
  if (!shell.hasBackgroundJobs) return;
  const running = (await backgroundJobs(shell).catch(() => [])).filter(({ ending }) => !ending);
  const lines = running.map(({ id, command }) => `  ${id.slice(0, 8)}  ${printable(command).slice(0, 66)}`);
  if (lines.length > 0) shell.io.say(['left running; job attach or job logs finds them again:', ...lines].join('\n'));
}

/** `pty` says whether lines get a terminal. Without it they do if the client's own answers a query, whenever that is. */
export async function runPrompt(shell: Shell, pty?: boolean): Promise<number> {
  shell.mode = 'prompt';
  const terminal = await shell.takeTerminal();
  const { keyboard } = terminal;
  if (pty === undefined && process.stdout.isTTY) terminal.print(keyboard.askAttributes());
  const history = new History(join(stateFolder(), 'history.jsonl'), (message) => terminal.say(message));
  const lost = new AbortController();
  const connecting = shell.connect().then(async (opened) => {
    opened.once('closed', (error) => lost.abort(error));
    shell.session = new ShellSession(opened, () => shell.io, {
      choice: pty,
      hasAnswered: () => keyboard.hasAnswered,
      terminal: () => terminalLikeOurs(true, shell.modesFor(opened)),
      history: () => history.lines,
    });
    shell.session.open();
    // Loading Ink blocks this thread, so it is done once the request has left, while the server starts the shell.
    await Promise.all([withTimeout(BASHRC_TIMEOUT_MS, shell.session.ready), sleep(1).then(() => terminal.loadViews())]);
    return opened;
  });
  const [connection] = await Promise.all([connecting, history.load()]);
  const prompt = `[fake_cmd ${basename(resolve(shell.target.dir)) || '/'}]$ `;
  const request: Omit<LineRequest, 'prompt'> = {
    history: history.lines,
    complete: (before) => complete(before, (prefix, what) => findWords(connection, prefix, what)),
    isUnfinished: (text) => text.length <= MAX_LINE_BYTES && splitStatements(text) === undefined,
    signal: lost.signal,
  };
  try {
    while (!shell.leaving) {
      await shell.session?.showBashrcOutput();
      const label = promptLabel(connection, shell.session?.home);
      const result = await readLine(terminal, { ...request, prompt: label + prompt });
      lost.signal.throwIfAborted();
      if (result.kind === 'end') break;
      if (result.kind !== 'line') continue;
      history.add(result.text.replace(/(?<!\n)\n+$/, ''));
      await runEntered(shell, result.text);
    }
    const watchStatus = await endWatches(shell);
    await listLeftRunning(shell);
    return shell.lastStatus || watchStatus;
  } finally {
    await history.flush();
  }
}
