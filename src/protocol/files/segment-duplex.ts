import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { noteStreamed } from '../../common/heap.js';
import type { Recipient } from './inbox.js';
import { STREAM_BYTES, type Outbox } from './outbox.js';
import type { Segment } from './segment.js';

/** A segment is passed on in such pieces, so that what has been decrypted is used before more is. */
const PIECE_BYTES = 256 * 1024;

/** A stream that writes segments and is given those of the other side, for TLS to run over. */
export class SegmentDuplex extends Duplex implements Recipient {
  isRungFor = true;
  /** How many segments have been taken. */
  taken = 0;
  /** The other side's last segment has been taken. */
  hasEnded = false;
  #streamedAt = -Infinity;

  constructor(readonly outbox: Outbox) {
    super({ highWaterMark: PIECE_BYTES });
    outbox.onFailure = (error) => this.destroy(error as Error);
  }

  get next(): number {
    return this.hasEnded ? Infinity : this.taken;
  }

  get streamedAt(): number {
    return Math.max(this.#streamedAt, this.outbox.streamedAt);
  }

  async receive({ payload, isLast, wantsRings, ringsOnce }: Segment): Promise<void> {
    this.taken++;
    if (payload.length >= STREAM_BYTES) this.#streamedAt = performance.now();
    this.hasEnded = isLast;
    this.isRungFor = !ringsOnce || isLast;
    this.outbox.rings = wantsRings;
    for (let at = 0; at < payload.length && !this.destroyed; at += PIECE_BYTES) {
      if (at > 0) await nextTurn();
      const piece = Buffer.from(payload.subarray(at, at + PIECE_BYTES));
      noteStreamed(piece.length);
      this.push(piece);
    }
    if (isLast && !this.destroyed) this.push(null);
  }

  /** Every stream of a session has a window of its own, so the session as a whole is never held up. */
  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    this.outbox.add(writes.map(({ chunk }) => chunk)).then(() => done(), done);
  }

  override _final(done: (error?: Error) => void): void {
    this.outbox.end().then(() => done(), done);
  }
}
