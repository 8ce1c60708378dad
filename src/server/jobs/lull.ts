// The records of a short line, or command of ssh, take more of the processors than it does. So they wait for a pause
// between lines, which makes lines that follow each other at once about a sixth quicker.
import { type Deferred, deferred } from '../../common/async.js';

const PAUSE_MS = 30;
const LONGEST_WAIT_MS = 2000;

export class Lull {
  #next: { reached: Deferred<void>; timer: NodeJS.Timeout; since: number } | undefined;

  /** Call as a line begins. */
  postpone(): void {
    const next = this.#next;
    if (next && performance.now() - next.since < LONGEST_WAIT_MS) next.timer.refresh();
  }

  /** Resolves once no line has begun for a while. */
  reached(): Promise<void> {
    const end = (): void => {
      this.#next?.reached.resolve();
      this.#next = undefined;
    };
    this.#next ??= { reached: deferred(), timer: setTimeout(end, PAUSE_MS), since: performance.now() };
    return this.#next.reached.promise;
  }
}
