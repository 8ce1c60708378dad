// Stands in where no cgroup can be had: it samples each command's processes, and kills a command that is over a cap.
import { readField } from '../system/kernel-files.js';
import type { ProcessStatus } from '../system/processes.js';
import { Census } from './census.js';
import type { CappedGroup, Caps, Enforcer, Usage } from './types.js';

const INTERVAL_MS = 100;
/** With very many processes the samples are spaced out, so that they take at most a tenth of the server's time. */
const REST_FACTOR = 9;

interface Watched {
  caps: Caps;
  kill: () => void;
  usage: Usage;
}

function sum(processes: ProcessStatus[], figure: (status: ProcessStatus) => number): number {
  return processes.reduce((total, status) => total + figure(status), 0);
}

function residentKiB({ pid }: ProcessStatus): number {
  return readField(`/proc/${pid}/status`, 'VmRSS') ?? 0;
}

function proportionalKiB(status: ProcessStatus): number {
  return readField(`/proc/${status.pid}/smaps_rollup`, 'Pss') ?? residentKiB(status);
}

/** Resident sizes count a shared page once for each process. The exact figure is slow, so it only confirms a kill. */
function memoryOf(processes: ProcessStatus[], cap: number): number {
  const resident = 1024 * sum(processes, residentKiB);
  return resident > cap ? 1024 * sum(processes, proportionalKiB) : resident;
}

function judge({ caps, kill, usage }: Watched, processes: ProcessStatus[]): void {
  const memory = memoryOf(processes, caps.memory);
  const cpuSeconds = sum(processes, (status) => status.cpuSeconds);
  usage.peakMemoryBytes = Math.max(usage.peakMemoryBytes ?? 0, memory);
  usage.cpuSeconds = Math.max(usage.cpuSeconds ?? 0, cpuSeconds);
  if (memory > caps.memory) usage.killedFor ??= 'memory';
  if (sum(processes, (status) => status.threads) > caps.pidsLimit) usage.killedFor ??= 'pidsLimit';
  if (usage.killedFor) kill();
}

export class Watchdog implements Enforcer {
  readonly mechanism = `a watchdog that samples every ${INTERVAL_MS} ms`;
  readonly #census = new Census<Watched>();
  readonly #watched = new Set<Watched>();
  #timer: NodeJS.Timeout | undefined;

  createGroup(caps: Caps, kill: () => void): CappedGroup {
    const watched: Watched = { caps, kill, usage: { cpuSeconds: null, peakMemoryBytes: null } };
    this.#watched.add(watched);
    this.#timer ??= setTimeout(() => this.#sample(), INTERVAL_MS).unref();
    return {
      entrances: [],
      include: (pid) => this.#census.include(pid, watched),
      members: () => (this.#census.take().get(watched) ?? []).map(({ pid }) => pid),
      usage: () => ({ ...watched.usage }),
      finish: () => {
        this.#watched.delete(watched);
        this.#census.forget(watched);
        return Promise.resolve(watched.usage);
      },
    };
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #sample(): void {
    this.#timer = undefined;
    if (this.#watched.size === 0) return;
    const began = performance.now();
    for (const [watched, processes] of this.#census.take()) judge(watched, processes);
    const rest = Math.max(INTERVAL_MS, REST_FACTOR * (performance.now() - began));
    this.#timer = setTimeout(() => this.#sample(), rest).unref();
  }
}
