import { constants } from 'node:os';
import { ownFailures } from '../../common/background.js';
import { deferred } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { runCommand } from '../foreground/run.js';
import { reportFailure, SSH_FAILURE_STATUS } from '../terminal/failures.js';
import type { Invocation, Task } from './invocation.js';
import { PlainIo } from '../terminal/user-io.js';
import { canUseTerminal, Shell } from '../foreground/shell.js';

/** rsync ends its shell with SIGUSR1, at which Node would otherwise open its debugger. SIGBREAK is Windows's Ctrl-Break. */
const STOP_SIGNALS = ['SIGUSR1', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGBREAK'] as const;

/** Stopping `ssh -N` with SIGTERM is its ordinary end. */
function sshStatusAfter(signal: NodeJS.Signals, task: Task | undefined): number {
  return signal === 'SIGTERM' && task?.kind === 'ssh' && !task.command ? 0 : SSH_FAILURE_STATUS;
}

async function perform(task: Task, shell: Shell): Promise<number> {
  if (task.kind === 'command') return runCommand(shell, task);
  if (task.kind === 'ssh') return (await import('./ssh/run.js')).runSsh(shell, task);
  if (task.kind === 'ssh-proxy') return (await import('../ssh-proxy/proxy.js')).runProxy(shell.target, task);
  if (task.kind === 'all') return (await import('./all-servers/run.js')).runOnAll(shell, task);
  if (task.kind === 'line') return (await import('../commands/line/run-line.js')).runWords(shell, task.words);
  if (canUseTerminal()) return (await import('../prompt/prompt.js')).runPrompt(shell, task.pty);
  return (await import('./script.js')).runScript(shell, task.keepState);
}

/**
 * One whole run of the client. Resolves with its exit status, with the terminal restored and the session closed.
 * `wholeProcess` says that no other program's code runs in this process, and `sshStatuses` that it ends as ssh would.
 */
export async function runClient(
  read: () => Invocation | Promise<Invocation>,
  { wholeProcess = false, sshStatuses = false } = {},
): Promise<number> {
  const io = new PlainIo();
  let shell: Shell | undefined;
  let task: Task | undefined;
  const { promise: stopped, resolve } = deferred<number>();
  const stop = (signal: NodeJS.Signals): void => {
    // The proxy has its own rules for signals.
    if (task?.kind !== 'ssh-proxy')
      resolve(sshStatuses ? sshStatusAfter(signal, task) : 128 + constants.signals[signal]);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  // A failed background task may have lost input or output, so it ends the client.
  const failed = deferred<never>();
  const fail = (message: string): void => {
    failed.reject(new FakeCmdError('unreachable', message));
    // Restore first, or the message would vanish with a full-screen program's alternate screen.
    shell?.restoreTerminal();
  };
  const disown = ownFailures(fail, { wholeProcess });
  try {
    const invocation = await Promise.race([read(), stopped]);
    if (typeof invocation === 'number') return invocation;
    if ('print' in invocation) {
      await io.write(invocation.stream ?? 'stdout', invocation.print);
      return 0;
    }
    task = invocation.task;
    shell = new Shell(invocation.target, io);
    return await Promise.race([perform(task, shell), stopped, failed.promise]);
  } catch (error) {
    const status = reportFailure(shell?.io ?? io, error);
    return sshStatuses ? SSH_FAILURE_STATUS : status;
  } finally {
    disown();
    await shell?.close();
    await Promise.race([io.close(), stopped]);
    // A closing terminal can send SIGHUP twice, and the second must not kill a process that is about to exit.
    for (const signal of STOP_SIGNALS) if (!wholeProcess || signal !== 'SIGHUP') process.off(signal, stop);
  }
}
