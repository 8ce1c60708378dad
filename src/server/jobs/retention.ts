import { background } from '../../common/background.js';
import type { Folder } from '../../protocol/share/folder.js';
import { ID } from '../../protocol/share/layout.js';
import type { Job } from './job.js';
import type { JobContext } from './jobs.js';

const SWEEP_MS = 60_000;

export interface RetentionSettings {
  /** Bytes of each job's newest output. */
  keepOutput: number;
  /** Seconds after a job's end. */
  keepTime: number;
  keepFinished: number;
  /** Seconds for which a job waits for a client that has gone. */
  keepSession: number;
}

/** Removes finished jobs once they are too old or too many. */
export class Retention {
  /** Oldest first. Foreground commands are removed first, so that they can't push out background jobs. */
  readonly #foreground = new Set<Job>();
  readonly #background = new Set<Job>();
  readonly #timer: NodeJS.Timeout;
  #onSweep: (() => unknown) | undefined;

  constructor(
    private readonly context: JobContext,
    private readonly remove: (job: Job) => Promise<void>,
  ) {
    this.#timer = setInterval(() => this.#sweep(), Math.min(SWEEP_MS, context.retention.keepTime * 1000)).unref();
  }

  add(job: Job): void {
    (job.info.background ? this.#background : this.#foreground).add(job);
    // A job that is still being read is skipped, and no newer one is removed instead.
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

  /** For folders on the share without a record, as from another host's server. Their `keepTime` counts from now. */
  async sweepUnknown(folders: Folder[], isKnown: (id: string) => boolean): Promise<void> {
    const { remover, retention } = this.context;
    const unknown: { folder: Folder; name: string }[] = [];
    for (const folder of new Set(folders))
      for (const name of await folder.list()) if (!isKnown(name)) unknown.push({ folder, name });
    const began = performance.now();
    const removeAll = (entries: typeof unknown): void =>
      entries.forEach(({ folder, name }) => isKnown(name) || void remover.remove(folder, name));
    removeAll(unknown.filter(({ name }) => !ID.test(name)));
    this.#onSweep = () => performance.now() - began > retention.keepTime * 1000 && removeAll(unknown.splice(0));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #sweep(): void {
    // Both times are by this host's clock.
    const oldest = Date.now() - this.context.retention.keepTime * 1000;
    for (const job of [...this.#foreground, ...this.#background])
      if (Date.parse(job.info.endedAt ?? '') < oldest) this.#expire(job);
    this.#onSweep?.();
  }

  #expire(job: Job): void {
    if (job.watchers.size === 0) background(this.remove(job));
  }
}
