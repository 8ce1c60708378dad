import { LARGEST_PAYLOAD } from './segment.js';

/** Two segments are gathered while two are written. */
const CAPACITY = 4 * LARGEST_PAYLOAD;

/** Only the pages that were used take memory. A new buffer for each segment would be garbage that is slow to collect. */
let spare: WeakRef<Buffer> | undefined;

/** The bytes that a session has yet to get into the folder, in a ring buffer that it holds only while there are any. */
export class Backlog {
  length = 0;
  #ring: Buffer | undefined;
  #start = 0;

  /** Copies as much as fits, and gives that number of bytes. */
  add(data: Buffer): number {
    if (!this.#ring) [this.#ring, spare] = [spare?.deref() ?? Buffer.allocUnsafeSlow(CAPACITY), undefined];
    const count = Math.min(data.length, CAPACITY - this.length);
    const copied = data.copy(this.#ring, (this.#start + this.length) % CAPACITY, 0, count);
    data.copy(this.#ring, 0, copied, count);
    this.length += count;
    return count;
  }

  /** Bytes from `offset` on, which stay valid until they are dropped. */
  peek(offset: number, bytes: number): Buffer[] {
    if (!this.#ring) return [];
    const start = (this.#start + offset) % CAPACITY;
    const first = this.#ring.subarray(start, start + bytes);
    return [first, this.#ring.subarray(0, bytes - first.length)];
  }

  drop(bytes: number): void {
    this.#start = (this.#start + bytes) % CAPACITY;
    if ((this.length -= bytes) > 0) return;
    if (this.#ring) spare = new WeakRef(this.#ring);
    [this.#ring, this.#start] = [undefined, 0];
  }
}
