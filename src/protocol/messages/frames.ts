import { FakeCmdError } from '../errors.js';
import { formatSize } from '../job/quantities.js';

const HEADER = 8;
export const LARGEST_MESSAGE = 8 * 2 ** 20;
const NO_BYTES = Buffer.alloc(0);

/** One message: JSON, and the raw bytes that go with it. */
export interface Frame {
  json: unknown;
  bytes: Buffer;
}

function checkSize(size: number, largest = LARGEST_MESSAGE): void {
  if (size > largest) {
    throw new FakeCmdError(
      'refused',
      `a message of ${formatSize(size)} is over the limit of ${formatSize(largest)}\nSend large data as input or as a file.`,
    );
  }
}

export function encodeFrame(json: unknown, bytes: Buffer = NO_BYTES): Buffer {
  const text = JSON.stringify(json);
  const textLength = Buffer.byteLength(text);
  checkSize(textLength + bytes.length);
  const frame = Buffer.allocUnsafe(HEADER + textLength + bytes.length);
  frame.writeUInt32LE(textLength, 0);
  frame.writeUInt32LE(bytes.length, 4);
  frame.write(text, HEADER);
  bytes.copy(frame, HEADER + textLength);
  return frame;
}

/** Cuts a stream into frames, however it arrives. Throws on one that is too large or isn't JSON. */
export class FrameDecoder {
  #pieces: Buffer[] = [];
  #held = 0;
  #needed = HEADER;

  constructor(private readonly largest?: number) {}

  *push(data: Buffer): Generator<Frame> {
    this.#pieces.push(data);
    this.#held += data.length;
    if (this.#held < this.#needed) return;
    let rest = this.#pieces.length === 1 ? data : Buffer.concat(this.#pieces, this.#held);
    for (;;) {
      const textEnd = HEADER + (rest.length < HEADER ? 0 : rest.readUInt32LE(0));
      this.#needed = textEnd + (rest.length < HEADER ? 0 : rest.readUInt32LE(4));
      checkSize(this.#needed - HEADER, this.largest);
      if (rest.length < this.#needed) break;
      yield { json: JSON.parse(rest.toString('utf8', HEADER, textEnd)), bytes: rest.subarray(textEnd, this.#needed) };
      rest = rest.subarray(this.#needed);
    }
    this.#pieces = rest.length > 0 ? [rest] : [];
    this.#held = rest.length;
  }
}
