import { Writable } from 'node:stream';
import { Gatherer } from '../../protocol/gatherer.js';
import { INPUT_WINDOW } from '../../protocol/session/timing.js';

/** With its framing and TLS, a piece still fits one record of the log. */
const PIECE_BYTES = 240 * 1024;

/** A job's input. It is held back until the job runs, so that a server which dies first takes none with it. */
export class JobInput extends Writable {
  readonly #gatherer = new Gatherer(PIECE_BYTES, (bytes) => this.send(bytes));
  #credit = 0;
  #state: 'held' | 'open' | 'dropped' = 'held';
  #resume: (() => void) | undefined;

  /** `send` gets undefined at the end of input. */
  constructor(private readonly send: (bytes: Buffer | undefined) => void) {
    super({ highWaterMark: PIECE_BYTES });
  }

  /** Whether there is input that waits for the server. */
  get blocked(): boolean {
    return this.#resume !== undefined;
  }

  /** Starts sending, with a whole window. */
  open(): void {
    if (this.#state === 'dropped') return;
    this.#state = 'open';
    this.#credit = 0;
    this.grant(INPUT_WINDOW);
  }

  grant(bytes: number): void {
    this.#credit += bytes;
    const resume = this.#resume;
    this.#resume = undefined;
    resume?.();
  }

  /** Sends what was written, ahead of whatever is sent next. */
  flush(): void {
    this.#gatherer.flush();
  }

  drop(): void {
    this.flush();
    this.#state = 'dropped';
    this.grant(0);
  }

  override _write(data: Buffer, encoding: string, done: () => void): void {
    let rest = data;
    while (rest.length > 0 && this.#state === 'open' && this.#credit > 0) {
      const piece = rest.subarray(0, this.#credit);
      this.#credit -= piece.length;
      this.#gatherer.add(piece);
      rest = rest.subarray(piece.length);
    }
    if (rest.length === 0 || this.#state === 'dropped') done();
    else this.#resume = () => this._write(rest, encoding, done);
  }

  override _final(done: () => void): void {
    if (this.#state === 'held') return void (this.#resume = () => this._final(done));
    this.flush();
    if (this.#state === 'open') this.send(undefined);
    done();
  }
}
