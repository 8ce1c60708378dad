// How the steps of one transfer share its stdin and stdout.
import { FakeCmdError } from '../../../common/errors.js';

/** The server starts a process for each chunk, so they grow. The first is small, so that it leaves early. */
const FIRST_CHUNK_BYTES = 512 * 1024;
const MAX_CHUNK_BYTES = 4 * 2 ** 20;
/** A status, and the 4000 characters of stderr that the script keeps. */
const MAX_TRAILER_BYTES = 20_000;

/** A request: its line, then its input in chunks that each begin with a line of their size, then a line `0`. */
export async function* inChunks(
  line: string,
  input: Iterable<Buffer> | AsyncIterable<Buffer>,
  isDone: () => boolean,
): AsyncGenerator<Buffer> {
  let [head, pieces, size, full] = [`${line}\n`, [] as Buffer[], 0, FIRST_CHUNK_BYTES];
  for await (const piece of input) {
    if (isDone()) break;
    pieces.push(piece);
    if ((size += piece.length) < full) continue;
    yield Buffer.concat([Buffer.from(`${head}${size}\n`), ...pieces]);
    [head, pieces, size, full] = ['', [], 0, Math.min(2 * full, MAX_CHUNK_BYTES)];
  }
  yield Buffer.concat([Buffer.from(size > 0 ? `${head}${size}\n` : head), ...pieces, Buffer.from('0\n')]);
}

export interface Trailer {
  status: number;
  stderr: string;
}

/** Splits stdout into answers: a step's output, the fence, its status, a space, its stderr and a NUL. */
export class AnswerReader {
  readonly #fence: Buffer;
  /** What may be the start of a fence, or is the start of a trailer. */
  #held: Buffer = Buffer.alloc(0);
  #inTrailer = false;

  constructor(fence: string) {
    this.#fence = Buffer.from(fence);
  }

  /** Yields pieces of output, and a trailer at the end of each answer. */
  *take(data: Buffer): Generator<Buffer | Trailer> {
    let rest = this.#held.length > 0 ? Buffer.concat([this.#held, data]) : data;
    for (let at; (at = rest.indexOf(this.#inTrailer ? 0 : this.#fence)) >= 0; this.#inTrailer = !this.#inTrailer) {
      if (this.#inTrailer) yield parseTrailer(rest.toString('utf8', 0, at));
      else if (at > 0) yield rest.subarray(0, at);
      rest = rest.subarray(at + (this.#inTrailer ? 1 : this.#fence.length));
    }
    if (this.#inTrailer && rest.length > MAX_TRAILER_BYTES) throw badAnswer();
    const free = this.#inTrailer ? 0 : this.#startOfFence(rest);
    this.#held = Buffer.from(rest.subarray(free));
    if (free > 0) yield rest.subarray(0, free);
  }

  /** Where the longest end of `data` begins that a fence could go on from. */
  #startOfFence(data: Buffer): number {
    let at = Math.max(0, data.length - this.#fence.length + 1);
    while (at < data.length && this.#fence.compare(data, at, data.length, 0, data.length - at) !== 0) at++;
    return at;
  }
}

export function badAnswer(): FakeCmdError {
  return new FakeCmdError('failed', "the server's answer to a step of the transfer can't be read");
}

function parseTrailer(text: string): Trailer {
  const [, status, stderr = ''] = /^(\d{1,3}) ([^]*)$/.exec(text) ?? [];
  if (status === undefined) throw badAnswer();
  return { status: Number(status), stderr: stderr.trim() };
}
