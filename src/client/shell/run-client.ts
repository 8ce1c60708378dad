import { constants } from 'node:os';
import { deferred } from '../../protocol/deadline.js';
import { runInForeground } from '../foreground/run.js';
import { reportFailure } from './failures.js';
import type { CommandTask, Invocation, Task } from './invocation.js';
import { PlainFront } from './plain-front.js';
import { canUseTerminal, Shell } from './shell.js';

/** rsync ends its shell with SIGUSR1, at which Node would otherwise open its debugger. */
const STOP_SIGNALS = ['SIGUSR1', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

function runCommand(shell: Shell, { spec, encoding, pty, noInput, notice }: CommandTask): Promise<number> {
  if (notice) shell.front.say(notice);
  const input = noInput ? 'closed' : pty ? 'keys' : 'stream';
  return runInForeground(shell, { spec, encoding, input, pty, killDisabled: pty && canUseTerminal() });
}

async function perform(task: Task, shell: Shell): Promise<number> {
  if (task.kind === 'command') return runCommand(shell, task);
  if (task.kind === 'all') return (await import('../fleet/run.js')).runOnAll(shell, task);
  if (task.kind === 'line') return (await import('../commands/run-line.js')).runWords(shell, task.words);
  if (canUseTerminal()) return (await import('../prompt/prompt.js')).runPrompt(shell);
  return (await import('./script.js')).runScript(shell);
}

/** One whole run of the client. Resolves with its exit status, with the terminal restored and the session closed. */
export async function runClient(read: () => Invocation | Promise<Invocation>): Promise<number> {
  const front = new PlainFront();
  let shell: Shell | undefined;
  const { promise: stopped, resolve } = deferred<number>();
  const stop = (signal: NodeJS.Signals): void => resolve(128 + constants.signals[signal]);
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  try {
    const invocation = await read();
    if ('print' in invocation) {
      await front.write('stdout', invocation.print);
      return 0;
    }
    shell = new Shell(invocation.target, front);
    return await Promise.race([perform(invocation.task, shell), stopped]);
  } catch (error) {
    return reportFailure(shell?.front ?? front, error);
  } finally {
    await shell?.close();
    await Promise.race([front.close(), stopped]);
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  }
}
