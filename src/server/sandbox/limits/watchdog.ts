// Enforces limits without a cgroup: it samples each command's processes in /proc, and kills a command that is over one.
import type { Limits } from '../../../protocol/messages/limits.js';
import { ProcessTree } from '../system/process-tree.js';
import type { ProcessStatus } from '../system/processes.js';
import { CpuThrottle } from './cpu.js';
import { MemoryMeter } from './memory-meter.js';
import type { LimitedGroup, Usage } from './types.js';

const INTERVAL_MS = 100;
export const WATCHDOG = `a watchdog that samples every ${INTERVAL_MS} ms`;
/** With very many processes the samples are spaced out, so that they take at most a twentieth of the server's time. */
const REST_FACTOR = 19;

interface Watched {
  limits: Limits;
  throttle: CpuThrottle | undefined;
  memory: MemoryMeter;
  cpuSeconds: number | null;
  killedFor?: Usage['killedFor'];
  kill: () => void;
}

function sum(processes: ProcessStatus[], figure: (status: ProcessStatus) => number): number {
  return processes.reduce((total, status) => total + figure(status), 0);
}

function enforce(watched: Watched, processes: ProcessStatus[]): void {
  const { limits, kill, memory, throttle } = watched;
  memory.update(processes);
  watched.cpuSeconds = Math.max(
    watched.cpuSeconds ?? 0,
    sum(processes, (status) => status.cpuSeconds),
  );
  if (sum(processes, (status) => status.threads) > (limits.pidsLimit ?? Infinity)) watched.killedFor ??= 'pidsLimit';
  if (watched.killedFor) kill();
  else throttle?.update(processes);
}

function usageOf({ cpuSeconds, memory, killedFor }: Watched): Usage {
  return { cpuSeconds, peakMemoryBytes: memory.peakBytes, ...(killedFor && { killedFor }) };
}

export class Watchdog {
  readonly #processTree = new ProcessTree<Watched>();
  readonly #watched = new Set<Watched>();
  #timer: NodeJS.Timeout | undefined;

  createGroup(limits: Limits, kill: () => void): LimitedGroup {
    const throttle = limits.cpus ? new CpuThrottle(limits.cpus) : undefined;
    const memory = new MemoryMeter(limits.memory ?? Infinity, () => {
      if (!this.#watched.has(watched)) return;
      watched.killedFor ??= 'memory';
      kill();
    });
    const watched: Watched = { limits, kill, throttle, memory, cpuSeconds: null };
    const finish = (): Promise<Usage> => {
      throttle?.resume();
      this.#watched.delete(watched);
      this.#processTree.forget(watched);
      return Promise.resolve(usageOf(watched));
    };
    this.#watched.add(watched);
    this.#timer ??= setTimeout(() => this.#sample(), INTERVAL_MS).unref();
    return {
      cgroupProcsFiles: [],
      include: (pid) => this.#processTree.include(pid, watched),
      includeTagged: (tag) => this.#processTree.includeTagged(tag, watched),
      members: () => this.#processTree.processesOf(watched).map(({ pid }) => pid),
      usage: () => usageOf(watched),
      live: () => ({ cpuSeconds: watched.cpuSeconds, memoryBytes: memory.bytes }),
      finish,
    };
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#watched.forEach(({ throttle }) => throttle?.resume());
  }

  #sample(): void {
    this.#timer = undefined;
    if (this.#watched.size === 0) return;
    const began = performance.now();
    for (const [watched, processes] of this.#processTree.take()) enforce(watched, processes);
    const rest = Math.max(INTERVAL_MS, REST_FACTOR * (performance.now() - began));
    this.#timer = setTimeout(() => this.#sample(), rest).unref();
  }
}
