// A live shell's output never ends, so the shell writes a fence into it to show where a line's output does.
import { randomBytes } from 'node:crypto';
import type { Readable, Writable } from 'node:stream';
import { deferred, ignore } from '../../../common/async.js';

/** A fence is a random number and a serial one, in four control characters that a terminal's driver passes as they are. */
const FIRST_DIGIT = 0x1c;
const RANDOM_DIGITS = 24;
const SERIAL_DIGITS = 4;

export interface Fence {
  bytes: Buffer;
  /** For printf. */
  format: string;
}

export class Fences {
  readonly start = Buffer.from(randomBytes(RANDOM_DIGITS).map((byte) => FIRST_DIGIT + (byte & 3)));
  #serial = 0;

  next(): Fence {
    const serial = this.#serial++;
    const digits = Array.from({ length: SERIAL_DIGITS }, (_, place) => FIRST_DIGIT + ((serial >> (2 * place)) & 3));
    const bytes = Buffer.concat([this.start, Buffer.from(digits)]);
    return { bytes, format: [...bytes].map((byte) => `\\${byte.toString(8)}`).join('') };
  }
}

/** How many bytes at the end of `data` could be the beginning of `start`. */
function possibleStart(data: Buffer, start: Buffer): number {
  for (let length = Math.min(data.length, start.length - 1); length > 0; length--)
    if (data.at(-length) === start[0] && data.subarray(-length).equals(start.subarray(0, length))) return length;
  return 0;
}

/** A pipe or terminal that a shell writes to. What comes goes to the present readers, at the pace of the slowest. */
export class SharedOutput {
  readonly closed: Promise<void>;
  #readers: Writable[] = [];
  /** Bytes that may turn out to be part of a fence. */
  #held: Buffer = Buffer.alloc(0);
  #awaited: { fence: Buffer; resolve(): void } | undefined;

  /** `name` is the stream's in /proc. */
  constructor(
    readonly source: Readable,
    public name: string,
    private readonly fences: Fences,
  ) {
    source.on('error', ignore).on('data', (data: Buffer) => this.#receive(data));
    this.closed = new Promise((resolve) => source.once('close', resolve)).then(() => {
      this.#pass(this.#held);
      this.#awaited?.resolve();
    });
  }

  sendTo(readers: Writable[]): void {
    for (const reader of this.#readers) reader.off('drain', this.#adjustFlow).off('close', this.#adjustFlow);
    this.#readers = readers;
    for (const reader of readers) reader.on('drain', this.#adjustFlow).on('close', this.#adjustFlow);
    this.#adjustFlow();
  }

  /** Resolves when all that came before the fence has been passed on. Call it before the fence is written. */
  reached({ bytes }: Fence): Promise<void> {
    const { promise, resolve } = deferred();
    if (this.source.closed) resolve();
    this.#awaited = { fence: bytes, resolve };
    return promise;
  }

  #receive(chunk: Buffer): void {
    const { start } = this.fences;
    const length = start.length + SERIAL_DIGITS;
    let data = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    let at = data.indexOf(start);
    for (; at >= 0 && at + length <= data.length; at = data.indexOf(start)) {
      this.#pass(data.subarray(0, at));
      if (this.#awaited?.fence.equals(data.subarray(at, at + length))) this.#awaited.resolve();
      data = data.subarray(at + length);
    }
    const sure = at >= 0 ? at : data.length - possibleStart(data, start);
    this.#held = Buffer.from(data.subarray(sure));
    this.#pass(data.subarray(0, sure));
  }

  #pass(data: Buffer): void {
    if (data.length === 0) return;
    for (const reader of this.#readers) if (reader.writable) reader.write(data);
    this.#adjustFlow();
  }

  readonly #adjustFlow = (): void => {
    if (this.#readers.some((reader) => reader.writableNeedDrain)) this.source.pause();
    else this.source.resume();
  };
}
