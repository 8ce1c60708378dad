// Makes a RunningCommand of some processes in a live shell's container, with limits on time and output of their own.
import type { Readable, Writable } from 'node:stream';
import type { Signal } from '../../../protocol/messages/spec.js';
import type { ExitStatus } from '../../sandbox/drivers/types.js';
import { endingOf } from '../../sandbox/ending.js';
import type { CommandLimits } from '../../sandbox/limits/types.js';
import { enforceServerLimits } from '../../sandbox/server-limits.js';
import type { RunningCommand } from '../../sandbox/types.js';
import type { Bash } from './bash.js';

export interface InnerWork {
  stdin: Writable | undefined;
  stdout: Readable;
  stderr: Readable | undefined;
  signal(signal: Signal): void;
  forbidSurvivors(): void;
  /** Resolves after the output has been ended. */
  exited: Promise<ExitStatus>;
}

/** Its figures are the container's, less what that had used before. */
export function limited(
  bash: Bash,
  work: InnerWork,
  limits: CommandLimits,
  before = bash.host.processes.used(),
): RunningCommand {
  const { command, host } = bash;
  const began = performance.now();
  const since = (cpuSeconds: number | null): number | null =>
    cpuSeconds === null ? null : Math.max(0, cpuSeconds - (before.cpuSeconds ?? 0));
  const { overrun, ...streams } = enforceServerLimits(work, work, limits);
  const ended = work.exited.then(async (exitStatus) => {
    const now = host.processes.used();
    // The kernel may have killed just one process. The container must go now, and not during the next line.
    if (now.killedFor) {
      bash.kill();
      command.signal('SIGKILL');
    }
    const usage = {
      killedFor: now.killedFor,
      cpuSeconds: since(now.cpuSeconds),
      // The container's peak says nothing of work that stayed below it.
      peakMemoryBytes: (now.peakMemoryBytes ?? 0) > (before.peakMemoryBytes ?? 0) ? now.peakMemoryBytes : null,
      forkRefused: now.forkRefused && !before.forkRefused,
    };
    return endingOf({ exitStatus, usage }, limits, (performance.now() - began) / 1000, await overrun());
  });
  return {
    ...streams,
    ended,
    enforcement: command.enforcement,
    memoryCap: command.memoryCap,
    usage() {
      const { cpuSeconds, memoryBytes } = command.usage();
      return { cpuSeconds: since(cpuSeconds), memoryBytes };
    },
    signal: (signal) => work.signal(signal),
    forbidSurvivors: () => work.forbidSurvivors(),
    resize() {},
  };
}
