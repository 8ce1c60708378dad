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

/**
 * Cuts a stream into frames, however it arrives. Each byte is copied once, so what it is given need not last.
 * Throws on a frame that is too large or isn't JSON.
 */
export class FrameDecoder {
  readonly #header = Buffer.alloc(HEADER);
  #text: Buffer | undefined;
  /** The header, then the text and then the bytes that it announced. */
  #filling: Buffer = this.#header;
  #filled = 0;

  constructor(private readonly largest?: number) {}

  push(data: Buffer): Frame[] {
    const frames: Frame[] = [];
    for (let taken = 0; ;) {
      const copied = data.copy(this.#filling, this.#filled, taken);
      taken += copied;
      if ((this.#filled += copied) < this.#filling.length) return frames;
      this.#filled = 0;
      const [textLength, bytesLength] = [this.#header.readUInt32LE(0), this.#header.readUInt32LE(4)];
      if (this.#filling === this.#header) {
        checkSize(textLength + bytesLength, this.largest);
        this.#filling = Buffer.allocUnsafe(textLength);
      } else if (!this.#text) {
        this.#text = this.#filling;
        this.#filling = Buffer.allocUnsafe(bytesLength);
      } else {
        frames.push({ json: JSON.parse(this.#text.toString()), bytes: this.#filling });
        this.#text = undefined;
        this.#filling = this.#header;
      }
    }
  }
}
