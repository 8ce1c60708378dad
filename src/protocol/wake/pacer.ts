const QUICKEST_MS = 1;
/** Where change events come, polling is only the backstop. */
const QUICKEST_HINTED_MS = 20;
/** Polling adds at most this share to a wait. */
const BACK_OFF = 1 / 8;

/** The time until the next poll, after `idleMs` without traffic. */
function pollDelay(idleMs: number, slowestMs: number, hinted: boolean): number {
  return Math.min(slowestMs, Math.max(hinted ? QUICKEST_HINTED_MS : QUICKEST_MS, idleMs * BACK_OFF));
}

/** Spaces out the polls of one loop: close together while there is traffic, further apart when idle. */
export class Pacer {
  /** Whether change events came at the last pause. */
  hinted = false;
  #busyUntil = performance.now();
  #woken = false;
  #endPause: (() => void) | undefined;

  constructor(private readonly slowestMs: () => number) {}

  /** There was traffic, and more is likely for `holdMs`. */
  stir(holdMs = 0): void {
    const now = performance.now();
    const wasIdle = now > this.#busyUntil;
    this.#busyUntil = Math.max(this.#busyUntil, now + holdMs);
    if (wasIdle) this.#endPause?.();
  }

  /** Polls now, or again straight after the poll that is under way. */
  readonly wake = (): void => {
    this.#woken = true;
    this.#endPause?.();
  };

  async pause(hinted: boolean): Promise<void> {
    this.hinted = hinted;
    if (!this.#woken) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#endPause = resolve;
        timer = setTimeout(
          resolve,
          Math.floor(pollDelay(performance.now() - this.#busyUntil, this.slowestMs(), hinted)),
        );
      });
      clearTimeout(timer);
    }
    this.#endPause = undefined;
    this.#woken = false;
  }
}
