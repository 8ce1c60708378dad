import { Spool } from '../../common/spool.js';
import type { Runner } from '../runners/types.js';

/** Of input with a wide window, only this much is given to the command ahead of what it has read. */
const MOST_PASSED_BYTES = 2 * 2 ** 20;

/** Passes a job's input to its runner, in order. It outlasts the session that sent it. */
export class InputQueue {
  /** Bytes of input that have reached this server. */
  received = 0;
  /** Each label is called once its piece has been taken. */
  readonly #spool = new Spool<() => void>('throw');
  #waiting = 0;
  #passedBytes = 0;
  #endsAfterSpool = false;
  #isPassing = false;

  constructor(private readonly runner: () => Runner | undefined) {}

  /** `isWide`: more may come than memory should hold. It throws if the rest can't be kept on disk. */
  add(bytes: Buffer, taken: () => void, isWide: boolean): void {
    if (!isWide && this.#waiting === 0) this.#pass(bytes, taken);
    else {
      this.#spool.add(taken, bytes);
      this.#waiting++;
      this.#passWaiting();
    }
    this.received += bytes.length;
  }

  end(): void {
    this.#endsAfterSpool = true;
    this.#passWaiting();
  }

  #passWaiting(): void {
    if (this.#isPassing) return;
    this.#isPassing = true;
    try {
      for (let next; this.#passedBytes < MOST_PASSED_BYTES && (next = this.#spool.take());) {
        this.#waiting--;
        this.#pass(next.data, next.label);
      }
    } finally {
      this.#isPassing = false;
    }
    if (!this.#endsAfterSpool || this.#waiting > 0) return;
    this.#endsAfterSpool = false;
    this.runner()?.endInput();
  }

  #pass(bytes: Buffer, taken: () => void): void {
    // A runner may free the buffer, which empties it.
    const { length } = bytes;
    this.#passedBytes += length;
    const done = (): void => {
      this.#passedBytes -= length;
      taken();
      this.#passWaiting();
    };
    const runner = this.runner();
    // Input that was on its way when the job ended is thrown away, and the client must not wait for it to be taken.
    if (runner) runner.input(bytes, done);
    else done();
  }
}
