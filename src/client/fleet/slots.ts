import { pause } from '../../protocol/deadline.js';

/** Lets so many run at once. A slot that has been used rests for a while before the next takes it. */
export class Slots {
  readonly #waiting: (() => void)[] = [];
  #resting = 0;

  constructor(
    private fresh: number,
    private readonly restMs: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves with the way to give the slot back, which may be called more than once. */
  async take(): Promise<() => void> {
    if (this.fresh > 0) this.fresh--;
    else {
      if (this.#resting > 0) this.#resting--;
      else await new Promise<void>((resolve) => this.#waiting.push(resolve));
      await pause(this.restMs, this.signal);
    }
    let held = true;
    return () => {
      if (!held) return;
      held = false;
      const next = this.#waiting.shift();
      if (next) next();
      else this.#resting++;
    };
  }
}
