import { processStatus, sendSignal } from './system/processes.js';
import type { Prepared } from './start.js';

/**
 * Closes a command's terminal, if it has one. The kernel then sends SIGHUP only to the session's leader, which is the
 * container's own shell. So the signal is sent here to those that would get it under sshd.
 */
export function hangUpTerminal({ container, stdio }: Prepared): void {
  if (stdio.terminal?.() === undefined) return;
  const main = container.processes?.main ?? 0;
  const { group, foreground = 0 } = (container.processes?.list().includes(main) && processStatus(main)) || {};
  const targets = [
    ...(group !== undefined && group !== foreground ? [main] : []),
    ...(foreground > 0 ? [-foreground] : []),
  ];
  for (const signal of ['SIGHUP', 'SIGCONT'] as const) for (const target of targets) sendSignal(target, signal);
  stdio.hangUp?.();
}
