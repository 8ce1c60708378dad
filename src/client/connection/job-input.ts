import { Writable } from 'node:stream';
import { WriteCoalescer } from '../../common/write-coalescer.js';
import { INPUT_WINDOW, SendWindow } from '../../protocol/session/credit-window.js';

/** With its framing and TLS, a piece still fits one record of the log. */
const PIECE_BYTES = 240 * 1024;

/** A job's input. None is sent until the job runs, so none is lost if the server dies while the job is queued. */
export class JobInput extends Writable {
  readonly #coalescer = new WriteCoalescer(PIECE_BYTES, (bytes) => this.send(bytes));
  readonly #window = new SendWindow(0, () => this.#resumeWriting());
  #state: 'held' | 'open' | 'dropped' = 'held';
  #resume: (() => void) | undefined;

  /** `send` gets undefined at the end of input. */
  constructor(
    private readonly session: { congestion(): Promise<void> | undefined; inputWindow?: number },
    private readonly send: (bytes: Buffer | undefined) => void,
  ) {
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
    this.#window.credit = 0;
    this.grant(this.session.inputWindow ?? INPUT_WINDOW);
  }

  grant(bytes: number): void {
    this.#window.grant(bytes);
  }

  #resumeWriting(): void {
    const resume = this.#resume;
    this.#resume = undefined;
    resume?.();
  }

  /** Sends what was written, ahead of whatever is sent next. */
  flush(): void {
    this.#coalescer.flush();
  }

  drop(): void {
    this.flush();
    this.#state = 'dropped';
    this.#resumeWriting();
  }

  override _write(data: Buffer, encoding: string, done: () => void): void {
    let rest = data;
    while (rest.length > 0 && this.#state === 'open' && this.#window.credit > 0) {
      const piece = rest.subarray(0, Math.min(PIECE_BYTES, this.#window.credit));
      this.#window.spend(piece.length);
      this.#coalescer.add(piece);
      rest = rest.subarray(piece.length);
      // Checked after a piece and not before, so that the jobs of a busy session take turns.
      const congestion = this.session.congestion();
      if (congestion) return void congestion.then(() => this._write(rest, encoding, done));
    }
    if (rest.length === 0) done();
    // Calling `done` synchronously would let an endless source, such as `yes`, starve the event loop.
    else if (this.#state === 'dropped') setImmediate(done);
    else this.#resume = () => this._write(rest, encoding, done);
  }

  override _final(done: () => void): void {
    if (this.#state === 'held') return void (this.#resume = () => this._final(done));
    this.flush();
    if (this.#state === 'open') this.send(undefined);
    done();
  }
}
