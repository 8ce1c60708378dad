import { availableParallelism } from 'node:os';
import { type ProcessStatus, sendSignal } from '../system/processes.js';

/** How much unused time a command may save up, in seconds of its rate. */
const SAVINGS_SECONDS = 0.1;

/** Holds processes to a number of CPUs on average, by stopping them until they have paid for what they used. */
export class Pacer {
  readonly #cpus: number;
  #stopped = new Set<number>();
  #used = 0;
  #debt = 0;
  #pacedAt = performance.now();

  constructor(cpus: number) {
    this.#cpus = cpus;
  }

  pace(processes: ProcessStatus[]): void {
    if (this.#cpus >= availableParallelism()) return;
    const [now, used] = [performance.now(), processes.reduce((total, { cpuSeconds }) => total + cpuSeconds, 0)];
    const earned = (this.#cpus * (now - this.#pacedAt)) / 1000;
    this.#debt = Math.max(this.#debt + Math.max(used - this.#used, 0) - earned, -SAVINGS_SECONDS * this.#cpus);
    [this.#pacedAt, this.#used] = [now, used];
    if (this.#debt <= 0) return this.resume();
    // The census lists parents first. They stop first and go on last, so that no shell sees its child stopped.
    for (const { pid } of processes) if (sendSignal(pid, 'SIGSTOP')) this.#stopped.add(pid);
  }

  resume(): void {
    [...this.#stopped].reverse().forEach((pid) => sendSignal(pid, 'SIGCONT'));
    this.#stopped.clear();
  }
}
