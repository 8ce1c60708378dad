import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { ignore } from '../../common/async.js';

/** Bytes that may wait in each direction. */
const BUFFER_BYTES = 2 ** 20;

/** This process's stdin and stdout as one socket, which closes when either does. */
export class StdioSocket extends Duplex {
  #drained: Promise<unknown> | undefined;

  constructor() {
    super({ allowHalfOpen: false, highWaterMark: BUFFER_BYTES });
    process.stdin.on('data', (data: Buffer) => this.push(data) || process.stdin.pause());
    process.stdin.once('end', () => this.push(null)).on('error', () => this.destroy());
    this.on('error', ignore);
  }

  /** Set while ssh is behind. ssh2 minds only a channel's window, which some clients make endless. */
  get congestion(): Promise<unknown> | undefined {
    if (!this.writableNeedDrain) return undefined;
    return (this.#drained ??= once(this, 'drain')
      .catch(ignore)
      .finally(() => (this.#drained = undefined)));
  }

  /** ssh2 writes each packet in three pieces. Those of one tick go out in one system call. */
  override write(data: Buffer): boolean {
    if (!this.writableCorked) {
      this.cork();
      process.nextTick(() => this.uncork());
    }
    return super.write(data);
  }

  override _read(): void {
    process.stdin.resume();
  }

  override _writev(pieces: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    process.stdout.cork();
    pieces.forEach(({ chunk }, index) => process.stdout.write(chunk, index === pieces.length - 1 ? done : undefined));
    process.stdout.uncork();
  }
}
