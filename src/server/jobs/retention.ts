import { ID } from '../../protocol/share/layout.js';
import type { JobContext } from './context.js';
import type { Job } from './job.js';

const SWEEP_MS = 60_000;

/** Removes finished jobs once they are too old or too many. */
export class Retention {
  /** Each in the order in which they finished. Ordinary commands go first, so they can't push out the jobs that matter. */
  readonly #foreground = new Set<Job>();
  readonly #background = new Set<Job>();
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly context: JobContext,
    private readonly remove: (job: Job) => Promise<void>,
  ) {
    this.#timer = setInterval(() => this.#sweep(), Math.min(SWEEP_MS, context.retention.keepTime * 1000)).unref();
  }

  add(job: Job): void {
    (job.info.background ? this.#background : this.#foreground).add(job);
    // One that is still being read goes later, and no other goes in its place.
    let excess = this.#foreground.size + this.#background.size - this.context.retention.keepFinished;
    for (const jobs of [this.#foreground, this.#background]) {
      for (const oldest of jobs) {
        if (excess-- <= 0) return;
        this.#expire(oldest);
      }
    }
  }

  delete(job: Job): void {
    this.#foreground.delete(job);
    this.#background.delete(job);
  }

  /** Folders of jobs that another host's server knew. With no record of their age, they are kept for the whole time. */
  async sweepStrangers(isKnown: (id: string) => boolean): Promise<void> {
    const { folder, janitor, retention } = this.context;
    const strangers = (await folder.list()).filter((name) => !isKnown(name));
    const began = performance.now();
    const removeAll = (names: string[]): void =>
      names.forEach((name) => isKnown(name) || void janitor.remove(folder, name));
    removeAll(strangers.filter((name) => !ID.test(name)));
    this.#onSweep = () => performance.now() - began > retention.keepTime * 1000 && removeAll(strangers.splice(0));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #onSweep: (() => unknown) | undefined;

  #sweep(): void {
    // Both times are by this host's clock.
    const oldest = Date.now() - this.context.retention.keepTime * 1000;
    for (const job of [...this.#foreground, ...this.#background])
      if (Date.parse(job.info.endedAt ?? '') < oldest) this.#expire(job);
    this.#onSweep?.();
  }

  #expire(job: Job): void {
    if (job.watchers.size === 0) void this.remove(job);
  }
}
