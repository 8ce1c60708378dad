/** One timer for many checks of the same period: waking the process costs more than most checks do. */
export class Ticker {
  readonly #checks = new Set<() => void>();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly periodMs: number) {}

  /** Returns the function that removes the check. The timer does not keep Node running. */
  add(check: () => void): () => void {
    this.#checks.add(check);
    this.#timer ??= setInterval(() => this.#checks.forEach((each) => each()), this.periodMs).unref();
    return () => {
      this.#checks.delete(check);
      if (this.#checks.size > 0) return;
      clearInterval(this.#timer);
      this.#timer = undefined;
    };
  }
}
