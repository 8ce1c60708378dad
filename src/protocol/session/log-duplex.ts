import { Duplex } from 'node:stream';
import { ignore } from '../../common/async.js';
import { ChunkFiles } from '../log/chunk-files.js';
import { LogReader } from '../log/reader.js';
import { STREAM_PAYLOAD, byteLength } from '../log/record.js';
import type { LogWriter } from '../log/writer.js';
import type { Folder } from '../share/folder.js';
import { retryTransient } from '../share/filesystem.js';
import type { PollBackoff } from '../log/poll-backoff.js';

const BUFFERED_BYTES = 4 * 2 ** 20;
const MOST_HELD_BYTES = 32 * 1024;

/** A stream that writes one log and reads another, for TLS to run over. It emits `idle` after each poll that finds nothing. */
export class LogDuplex extends Duplex {
  readonly #chunks: ChunkFiles;
  readonly #destroyed = new AbortController();
  #wanted = true;
  #reading = true;
  #held: { pieces: Buffer[]; ms: number; timer?: NodeJS.Timeout } | undefined;
  #released: Promise<unknown> | undefined;

  constructor(
    folder: Folder,
    readonly writer: LogWriter,
    incoming: string,
    private readonly backoff: PollBackoff,
  ) {
    super({ highWaterMark: BUFFERED_BYTES });
    writer.makesSpares = true;
    const remove = (name: string): void => void folder.remove(name).catch(ignore);
    this.#chunks = new ChunkFiles(folder, incoming, backoff.wake, remove, backoff.idleMs);
  }

  /** Call once the other side's log exists. */
  startReading(): void {
    this.#readAll().catch((error: unknown) => this.destroy(error as Error));
  }

  /** A process can't exit while a read is under way. */
  stopReading(): void {
    this.#reading = false;
  }

  get holding(): boolean {
    return this.#held !== undefined;
  }

  /**
   * Keeps small writes back until `flush`, the end, or `ms` after the first: on a far share a write delays the next by a
   * round trip or two. `cork` can't do it, since TLS waits for each write to be done before it makes another.
   */
  hold(ms: number): void {
    this.#held ??= { pieces: [], ms };
  }

  flush(): void {
    const held = this.#held;
    this.#held = undefined;
    clearTimeout(held?.timer);
    if (held) this.#append(held.pieces);
  }

  /** Resolves once the files are closed, after `destroy`. */
  async released(): Promise<void> {
    await this.#released;
  }

  override _read(): void {
    if (!this.#wanted) this.backoff.wake();
    this.#wanted = true;
  }

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    const pieces = writes.map(({ chunk }) => chunk);
    const held = this.#held;
    if (held) {
      held.pieces.push(...pieces);
      held.timer ??= setTimeout(() => this.flush(), held.ms);
      if (byteLength(held.pieces) > MOST_HELD_BYTES) this.flush();
    } else this.#append(pieces);
    const limit = this.writer.backlogLimit;
    if (this.writer.backlog <= limit && !this.writer.failed) done();
    else this.writer.drain(limit).then(() => done(), done);
  }

  override _final(done: (error?: Error) => void): void {
    this.flush();
    this.writer.end().then(() => done(), done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#destroyed.abort();
    this.backoff.wake();
    this.#released = Promise.all([this.writer.abandon(), this.#chunks.close()]);
    done(error);
  }

  /** Joins pieces into as few records as they fit, and splits only one that is larger than a record. */
  #append(pieces: Buffer[]): void {
    let parts: Buffer[] = [];
    let room = STREAM_PAYLOAD;
    for (const part of pieces.flatMap(recordParts)) {
      if (part.length > room) {
        this.writer.append(parts);
        [parts, room] = [[], STREAM_PAYLOAD];
      }
      parts.push(part);
      room -= part.length;
    }
    if (parts.length > 0) this.writer.append(parts);
  }

  async #readAll(): Promise<void> {
    const reader = new LogReader(this.#chunks);
    // Copied, since the reader reuses its buffer.
    const deliver = (payload: Buffer): void => void (this.#wanted = this.push(Buffer.from(payload)));
    while (this.#reading && !this.destroyed) {
      const progress = this.#wanted
        ? await retryTransient(() => reader.poll(deliver), { signal: this.#destroyed.signal })
        : 'caught-up';
      if (progress === 'end') return void this.push(null);
      if (progress === 'idle') this.emit('idle');
      if (progress !== 'more') await this.backoff.wait(this.#chunks.hasFsEvents);
    }
  }
}

function recordParts(piece: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = 0; at < piece.length; at += STREAM_PAYLOAD) parts.push(piece.subarray(at, at + STREAM_PAYLOAD));
  return parts;
}
