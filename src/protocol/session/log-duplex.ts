import { Duplex } from 'node:stream';
import { ignore } from '../deadline.js';
import { ChunkFiles } from '../log/chunk-files.js';
import { LogReader } from '../log/reader.js';
import { STREAM_PAYLOAD } from '../log/record.js';
import type { LogWriter } from '../log/writer.js';
import type { Folder } from '../share/folder.js';
import { persist } from '../share/persist.js';
import type { Pacer } from '../wake/pacer.js';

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

  /** TLS's pieces are joined into records. One is cut only if it must be, since a whole one can be freed once written. */
  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    let parts: Buffer[] = [];
    let room = STREAM_PAYLOAD;
    for (const part of writes.flatMap(({ chunk }) => recordParts(chunk))) {
      if (part.length > room) {
        this.writer.append(parts);
        [parts, room] = [[], STREAM_PAYLOAD];
      }
      parts.push(part);
      room -= part.length;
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

function recordParts(piece: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = 0; at < piece.length; at += STREAM_PAYLOAD) parts.push(piece.subarray(at, at + STREAM_PAYLOAD));
  return parts;
}
