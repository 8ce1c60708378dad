// Follows the memory of one command for the watchdog: its present figure, its peak, and whether it is over its cap.
import { background } from '../../../common/background.js';
import type { ProcessStatus } from '../system/processes.js';
import { type Counters, proportionalBytes, readCounters, upperBound } from './process-memory.js';

/** The exact figure is slow to get, so it takes at most a tenth of the time. */
const REST_FACTOR = 9;
/** The quick figure will do if it can be too high by no more than the larger of these. */
const TOLERATED_BYTES = 4 * 2 ** 20;
const TOLERATED_FRACTION = 0.02;

async function exactBytes(processes: ProcessStatus[], counters: Counters[]): Promise<number> {
  const shares = new Map<string, number>();
  for (const process of counters) shares.set(process.folder, await proportionalBytes(process));
  // Pages that became shared during the count were counted in full for one process, and in part for the next.
  if (counters.length > 1 && JSON.stringify(readCounters(processes)) !== JSON.stringify(counters)) {
    for (const process of counters)
      shares.set(process.folder, Math.min(shares.get(process.folder) ?? 0, await proportionalBytes(process)));
  }
  // A process that exits or starts a program during the count leaves its part of each page to those counted after it.
  return readCounters(processes).reduce(
    (total, now) => total + Math.min(shares.get(now.folder) ?? 0, upperBound(now)),
    0,
  );
}

export class MemoryMeter {
  /** Null until the first sample. */
  bytes: number | null = null;
  peakBytes: number | null = null;
  #measured = '';
  #nextExactAt = 0;

  constructor(
    private readonly cap: number,
    private readonly onOverCap: () => void,
  ) {}

  update(processes: ProcessStatus[]): void {
    // Memory changes only with one of these, so an idle command costs no further read.
    const state = processes.map(({ pid, pageFaults, residentPages }) => `${pid} ${pageFaults} ${residentPages}`).join();
    if (state === this.#measured) return;
    const counters = readCounters(processes);
    const most = counters.reduce((total, process) => total + upperBound(process), 0);
    const largest = counters.reduce((bytes, { anonymous }) => Math.max(bytes, anonymous), 0);
    const least = counters.reduce((total, { pageTables }) => total + pageTables, largest);
    // The exact figure may come too late for a command that is about to end, so the peak starts from the lower bound.
    if (least <= this.cap) this.peakBytes = Math.max(this.peakBytes ?? 0, least);
    if (most <= this.cap && most - least <= Math.max(TOLERATED_BYTES, TOLERATED_FRACTION * most)) this.#note(most);
    else if (performance.now() >= this.#nextExactAt) background(this.#measureExactly(processes, counters));
    else return;
    this.#measured = state;
  }

  async #measureExactly(processes: ProcessStatus[], counters: Counters[]): Promise<void> {
    const began = performance.now();
    this.#nextExactAt = Infinity;
    const bytes = await exactBytes(processes, counters);
    this.#nextExactAt = performance.now() + REST_FACTOR * (performance.now() - began);
    this.#note(bytes);
    if (bytes > this.cap) this.onOverCap();
  }

  #note(bytes: number): void {
    this.bytes = bytes;
    this.peakBytes = Math.max(this.peakBytes ?? 0, bytes);
  }
}
