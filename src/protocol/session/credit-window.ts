// Flow control for one stream among several that share a connection. The sender may be a window of bytes ahead of what
// the receiver has passed on. So a slow reader stops only its own stream, and the receiver's memory is bounded.

/** The window for one job's input. Both sides must have the same. */
export const INPUT_WINDOW = 8 * 2 ** 20;

/** What a server may add to that window for a client that is far from the share. */
export const INPUT_WIDENING = 8 * 2 ** 20;

/** What a piece of relayed output counts for. Many tiny ones would otherwise fill the reader's memory. */
export function relayCost(piece: Buffer): number {
  return piece.length + 1024;
}

export class SendWindow {
  /** Bytes that may still be sent. Negative after a piece that was larger than the credit. */
  credit: number;

  /** `onCredit` is called for each grant that leaves some credit. */
  constructor(
    size: number,
    private readonly onCredit: () => void,
  ) {
    this.credit = size;
  }

  /** Counts bytes as sent. Like a stream's `write`, it returns false if the sender should now wait. */
  spend(bytes: number): boolean {
    this.credit -= bytes;
    return this.credit > 0;
  }

  grant(bytes: number): void {
    this.credit += bytes;
    if (this.credit > 0) this.onCredit();
  }
}

export class ReceiveWindow {
  /** Bytes received and not yet granted back, and how many of those have been passed on. */
  #outstanding = 0;
  #consumed = 0;
  #widening = 0;

  constructor(
    private readonly size: number,
    private readonly sendGrant: (bytes: number) => void,
  ) {}

  /** Whether the sender is past its window. If it sends more now, it is ignoring flow control. */
  get exceeded(): boolean {
    return this.#outstanding > this.size + this.#widening;
  }

  /** Lets the sender be `bytes` further ahead than it began. */
  widenBy(bytes: number): void {
    if (bytes <= this.#widening) return;
    this.sendGrant(bytes - this.#widening);
    this.#widening = bytes;
  }

  /** Counts bytes as received. Call the result once they are passed on. Grants go a quarter of a window at a time. */
  receive(bytes: number): () => void {
    this.#outstanding += bytes;
    return () => {
      this.#consumed += bytes;
      if (this.#consumed < this.size / 4) return;
      this.sendGrant(this.#consumed);
      this.#outstanding -= this.#consumed;
      this.#consumed = 0;
    };
  }
}
