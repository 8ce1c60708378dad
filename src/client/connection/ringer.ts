import { ignore } from '../../protocol/deadline.js';
import type { Folder } from '../../protocol/share/folder.js';
import { Doorbell } from '../../protocol/wake/doorbell.js';
import { Pacer } from '../../protocol/wake/pacer.js';

const FIRST_WAIT_MS = 200;
const LONGEST_WAIT_MS = 2000;
const SLOWEST_POLL_MS = 100;

/** Rings the server's doorbell for one session. */
export class Ringer {
  readonly #pacer = new Pacer(() => SLOWEST_POLL_MS);
  readonly #doorbell: Doorbell;
  #ringing: Promise<boolean> | undefined;
  #closed = false;

  constructor(
    root: Folder,
    private readonly session: string,
  ) {
    this.#doorbell = new Doorbell(root, this.#pacer.wake);
  }

  /** Rings until it is answered, and resolves with whether the server knows the session. */
  ring(): Promise<boolean> {
    return (this.#ringing ??= this.#ringUntilAnswered().finally(() => (this.#ringing = undefined)));
  }

  /** For a last word, whose answer nobody will wait for. */
  async ringOnce(): Promise<void> {
    await this.#doorbell.ring(this.session).catch(ignore);
  }

  close(): Promise<void> {
    this.#closed = true;
    this.#pacer.wake();
    return this.#doorbell.close();
  }

  async #ringUntilAnswered(): Promise<boolean> {
    this.#pacer.stir();
    for (let wait = FIRST_WAIT_MS; !this.#closed; wait = Math.min(2 * wait, LONGEST_WAIT_MS)) {
      const ring = await this.#doorbell.ring(this.session).catch(ignore);
      for (const until = performance.now() + wait; performance.now() < until && !this.#closed;) {
        const answer = ring && (await this.#doorbell.answerTo(ring).catch(ignore));
        if (answer !== undefined) return answer;
        await this.#pacer.pause(this.#doorbell.hinted);
      }
    }
    return false;
  }
}
