import { background } from '../../common/background.js';

/** Renumbering is put off by this long, so that a long queue is not walked once for each job that leaves it. */
const RENUMBER_MS = 200;
/** A delayed job looks at the clock this often, since timers stand still while the machine sleeps. */
const CLOCK_CHECK_MS = 60_000;

/** How many of the slots one user may have at once. */
export interface UserQuota {
  user: string;
  slots: number;
}

export interface Queued {
  readonly quota: UserQuota;
  /** It has a slot here, but waits in a batch system's queue, and so counts as queued. */
  readonly inBatchQueue?: boolean;
  /** Takes a slot until the promise settles. */
  run(): Promise<unknown>;
  /** Counting from 1. */
  setQueuePosition(position: number): void;
}

/** First in, first out, with at most `slots` running at once. A user who is at their quota is passed over. */
export class Queue {
  readonly #waiting = new Set<Queued>();
  readonly #delayed = new Map<Queued, NodeJS.Timeout>();
  readonly #held = new Set<Queued>();
  readonly #slotsByUser = new Map<string, number>();
  readonly #running = new Set<Queued>();
  #renumbering: NodeJS.Timeout | undefined;

  constructor(private slots: number) {}

  get load(): { running: number; queued: number } {
    const pending = [...this.#running].filter((item) => item.inBatchQueue).length;
    const queued = this.#waiting.size + this.#delayed.size + this.#held.size + pending;
    return { running: this.#running.size - pending, queued };
  }

  /** Counts it as queued, but gives it no place until `add`. */
  hold(item: Queued): void {
    this.#held.add(item);
  }

  /** With `dueAt`, it joins only then. That is by this host's wall clock, the one that lasts through a restart. */
  add(item: Queued, dueAt = 0): void {
    this.#held.delete(item);
    this.#delayed.delete(item);
    const wait = dueAt - Date.now();
    if (wait > 0)
      return void this.#delayed.set(
        item,
        setTimeout(() => this.add(item, dueAt), Math.min(wait, CLOCK_CHECK_MS)).unref(),
      );
    this.#waiting.add(item);
    this.#advance();
    if (this.#waiting.has(item)) item.setQueuePosition(this.#waiting.size);
  }

  remove(item: Queued): void {
    this.#held.delete(item);
    clearTimeout(this.#delayed.get(item));
    this.#delayed.delete(item);
    if (this.#waiting.delete(item)) this.#renumberSoon();
  }

  /** Takes a slot until the promise settles, whether or not one is free. */
  occupy(item: Queued, work: Promise<unknown>): void {
    const { user } = item.quota;
    this.#running.add(item);
    this.#slotsByUser.set(user, this.#usedBy(user) + 1);
    const release = (): void => {
      this.#running.delete(item);
      this.#slotsByUser.set(user, this.#usedBy(user) - 1);
      this.#advance();
    };
    background(work.finally(release));
  }

  /** Starts nothing more. */
  close(): void {
    this.slots = 0;
  }

  #usedBy(user: string): number {
    return this.#slotsByUser.get(user) ?? 0;
  }

  #advance(): void {
    for (const item of this.#waiting) {
      if (this.#running.size >= this.slots) return;
      if (this.#usedBy(item.quota.user) >= item.quota.slots) continue;
      this.remove(item);
      this.occupy(item, item.run());
    }
  }

  #renumberSoon(): void {
    if (this.#waiting.size === 0 || this.#renumbering) return;
    this.#renumbering = setTimeout(() => {
      this.#renumbering = undefined;
      let position = 0;
      for (const item of this.#waiting) item.setQueuePosition(++position);
    }, RENUMBER_MS).unref();
  }
}
