import { Duplex } from 'node:stream';
import { ignore } from '../deadline.js';
import { ChunkFiles } from '../log/chunk-files.js';
import { LogReader } from '../log/reader.js';
import type { LogWriter } from '../log/writer.js';
import type { Folder } from '../share/folder.js';
import { persist } from '../share/persist.js';
import type { Pacer } from '../wake/pacer.js';

const RECORD_BYTES = 256 * 1024;
const BACKLOG_BYTES = 4 * 2 ** 20;

/** Two logs in one folder as a stream. It emits `idle` each time that it has looked and found nothing. */
export class LogDuplex extends Duplex {
  readonly #chunks: ChunkFiles;
  readonly #destroyed = new AbortController();
  #wanted = true;
  #released: Promise<unknown> | undefined;

  constructor(
    folder: Folder,
    private readonly writer: LogWriter,
    incoming: string,
    private readonly pacer: Pacer,
  ) {
    super({ highWaterMark: BACKLOG_BYTES });
    this.#chunks = new ChunkFiles(folder, incoming, pacer.wake, (name) => void folder.remove(name).catch(ignore));
  }

  /** Call once the other side's log exists. */
  startReading(): void {
    this.#readAll().catch((error: unknown) => this.destroy(error as Error));
  }

  /** Resolves once the files are closed, after `destroy`. */
  async released(): Promise<void> {
    await this.#released;
  }

  override _read(): void {
    if (!this.#wanted) this.pacer.wake();
    this.#wanted = true;
  }

  /** TLS writes in pieces of 16 KiB, which are joined into as few records as will hold them. */
  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    let parts: Buffer[] = [];
    let room = RECORD_BYTES;
    for (const { chunk } of writes) {
      for (let rest = chunk; rest.length > 0;) {
        const part = rest.subarray(0, room);
        parts.push(part);
        rest = rest.subarray(part.length);
        if ((room -= part.length) > 0) continue;
        this.writer.append(parts);
        [parts, room] = [[], RECORD_BYTES];
      }
    }
    if (parts.length > 0) this.writer.append(parts);
    if (this.writer.backlog <= BACKLOG_BYTES && !this.writer.failed) done();
    else this.writer.drain(BACKLOG_BYTES).then(() => done(), done);
  }

  override _final(done: (error?: Error) => void): void {
    this.writer.end().then(() => done(), done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#destroyed.abort();
    this.pacer.wake();
    this.#released = Promise.all([this.writer.abandon(), this.#chunks.close()]);
    done(error);
  }

  async #readAll(): Promise<void> {
    const reader = new LogReader(this.#chunks);
    // A payload does not last, so it is copied, unless TLS is there to take it at once.
    const deliver = (payload: Buffer): void => {
      if (this.readableFlowing && this.readableLength === 0) this.emit('data', payload);
      else this.#wanted = this.push(Buffer.from(payload));
    };
    while (!this.destroyed) {
      const progress = this.#wanted
        ? await persist(() => reader.poll(deliver), { signal: this.#destroyed.signal })
        : 'caught-up';
      if (progress === 'end') return void this.push(null);
      if (progress === 'idle') this.emit('idle');
      if (progress !== 'more') await this.pacer.pause(this.#chunks.hinted);
    }
  }
}
