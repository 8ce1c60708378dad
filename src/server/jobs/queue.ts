/** Renumbering is put off by this long, so that a long queue is not walked once for each job that leaves it. */
const RENUMBER_MS = 200;
/** Timers stand still while the machine sleeps, and the clock does not. */
const CLOCK_LOOK_MS = 60_000;

/** One user's share of the slots. */
export interface Lane {
  name: string;
  slots: number;
}

export interface Queued {
  readonly lane: Lane;
  /** It has its slot, and is still to start. */
  readonly waitsForSlurm?: boolean;
  /** Takes a slot until the promise settles. */
  run(): Promise<unknown>;
  /** Told where in the queue it is, counting from 1. */
  place(position: number): void;
}

/** First in, first out, with at most `slots` running at once. One whose lane is full is passed, and keeps its place. */
export class Queue {
  readonly #waiting = new Set<Queued>();
  readonly #later = new Map<Queued, NodeJS.Timeout>();
  readonly #inLane = new Map<string, number>();
  readonly #placed = new Set<Queued>();
  #renumbering: NodeJS.Timeout | undefined;

  constructor(private slots: number) {}

  get load(): { running: number; queued: number } {
    const pending = [...this.#placed].filter((item) => item.waitsForSlurm).length;
    return { running: this.#placed.size - pending, queued: this.#waiting.size + this.#later.size + pending };
  }

  /** With `dueAt`, it joins only then. That is by this host's wall clock, the one that lasts through a restart. */
  add(item: Queued, dueAt = 0): void {
    this.#later.delete(item);
    const wait = dueAt - Date.now();
    if (wait > 0)
      return void this.#later.set(item, setTimeout(() => this.add(item, dueAt), Math.min(wait, CLOCK_LOOK_MS)).unref());
    this.#waiting.add(item);
    this.#advance();
    if (this.#waiting.has(item)) item.place(this.#waiting.size);
  }

  remove(item: Queued): void {
    clearTimeout(this.#later.get(item));
    this.#later.delete(item);
    if (this.#waiting.delete(item)) this.#renumberSoon();
  }

  /** Takes a slot until the promise settles, whether or not one is free. */
  occupy(item: Queued, work: Promise<unknown>): void {
    const { lane } = item;
    const count = (change: number): void => {
      if (change > 0) this.#placed.add(item);
      else this.#placed.delete(item);
      this.#inLane.set(lane.name, (this.#inLane.get(lane.name) ?? 0) + change);
    };
    count(1);
    void work.finally(() => {
      count(-1);
      this.#advance();
    });
  }

  /** Starts nothing more. */
  close(): void {
    this.slots = 0;
  }

  #advance(): void {
    for (const item of this.#waiting) {
      if (this.#placed.size >= this.slots) return;
      if ((this.#inLane.get(item.lane.name) ?? 0) >= item.lane.slots) continue;
      this.remove(item);
      this.occupy(item, item.run());
    }
  }

  #renumberSoon(): void {
    if (this.#waiting.size === 0 || this.#renumbering) return;
    this.#renumbering = setTimeout(() => {
      this.#renumbering = undefined;
      let position = 0;
      for (const item of this.#waiting) item.place(++position);
    }, RENUMBER_MS).unref();
  }
}
