const QUICKEST_MS = 1;
/** With filesystem events (inotify), polling is only a fallback. */
const QUICKEST_WITH_EVENTS_MS = 20;
/** The delay is this fraction of the time spent idle, so polling lengthens no wait by more than that. */
const IDLE_FRACTION = 1 / 8;

/** Spaces out the polls of one loop: close together while there is traffic, further apart when idle. */
export class PollBackoff {
  /** Whether the last wait could be ended by a filesystem event. */
  hasFsEvents = false;
  #busyUntil = performance.now();
  #woken = false;
  #endWait: (() => void) | undefined;

  constructor(
    private readonly slowestMs: () => number,
    private readonly quickestMs = (): number => QUICKEST_MS,
  ) {}

  /** Negative while more traffic is likely. */
  readonly idleMs = (): number => performance.now() - this.#busyUntil;

  /** There was traffic, and more is likely for `holdMs`. */
  markActive(holdMs = 0): void {
    const now = performance.now();
    const wasIdle = now > this.#busyUntil;
    this.#busyUntil = Math.max(this.#busyUntil, now + holdMs);
    if (wasIdle) this.#endWait?.();
  }

  /** Polls now, or again straight after the poll that is under way. */
  readonly wake = (): void => {
    this.#woken = true;
    this.#endWait?.();
  };

  async wait(hasFsEvents: boolean): Promise<void> {
    this.hasFsEvents = hasFsEvents;
    if (!this.#woken) {
      let timer: NodeJS.Timeout | undefined;
      const quickestMs = hasFsEvents ? QUICKEST_WITH_EVENTS_MS : this.quickestMs();
      const delayMs = Math.min(this.slowestMs(), Math.max(quickestMs, this.idleMs() * IDLE_FRACTION));
      await new Promise<void>((resolve) => {
        this.#endWait = resolve;
        timer = setTimeout(resolve, Math.floor(delayMs));
      });
      clearTimeout(timer);
    }
    this.#endWait = undefined;
    this.#woken = false;
  }
}
