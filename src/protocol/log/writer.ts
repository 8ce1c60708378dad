import { Allowance } from '../../common/allowance.js';
import { background } from '../../common/background.js';
import { deferred, ignore, withTimeout, type Deferred } from '../../common/async.js';
import { noteOldGarbage, noteStreamed } from '../../common/heap.js';
import type { FileWriter } from '../share/file-writer.js';
import type { Folder } from '../share/folder.js';
import { retryTransient, type RetryOptions } from '../share/filesystem.js';
import { bytesPerCall } from './pace.js';
import {
  HEADER,
  LARGEST_CHUNK,
  LARGEST_PAYLOAD,
  MOST_SPARE_CHUNKS,
  byteLength,
  chunkSize,
  encodeRecord,
  recordSize,
  type RecordPosition,
  type RecordKind,
} from './record.js';
import { UpcomingChunks, createChunk } from './upcoming-chunks.js';

/** A record this large is part of a stream, so the write waits a moment for more: few large writes cost far less. */
const BULK_RECORD = 32 * 1024;
const BULK_BATCH = 2 ** 20;
const LINGER_MS = 3;

const USUAL_BACKLOG = 4 * 2 ** 20;
/** Each write to a network share costs round trips, so one log at a time may gather a chunk while it writes another. */
const LARGE_BACKLOG = 2 * LARGEST_CHUNK;
const largeBacklogs = new Allowance(1);

interface Pending {
  at: RecordPosition;
  kind: RecordKind;
  payload: Buffer[];
  size: number;
}

/** The one writer of a log. What is appended while a write is under way goes out together in the next. */
export class LogWriter {
  /** Bytes appended and not yet on the share. */
  backlog = 0;
  /** The chunk that is being written. Those before it are finished. */
  chunk = 0;
  /** Whether a stream's chunks are made before they are needed. A writer that is killed leaves those behind, empty. */
  makesSpares = false;
  readonly #upcoming: UpcomingChunks;
  /** What the share takes in one write without holding up other calls, as far as is known. */
  #bytesPerWrite = LARGEST_CHUNK / 2;
  #next: RecordPosition = { chunk: 0, offset: 0, sequence: 0 };
  #pending: Pending[] = [];
  #writing = false;
  #endLinger: (() => void) | undefined;
  #ended = false;
  #failure: unknown;
  #progress: Deferred<void> | undefined;
  readonly #abandoned = new AbortController();
  readonly #retryOptions: RetryOptions;

  private constructor(
    private readonly folder: Folder,
    private readonly name: string,
    private file: FileWriter,
    onTrouble: RetryOptions['onTrouble'],
  ) {
    this.#upcoming = new UpcomingChunks(folder, name);
    this.#retryOptions = { signal: this.#abandoned.signal, onTrouble };
  }

  /** Makes the first chunk. From then on a full or absent share only delays writing, and `onTrouble` is told. */
  static async create(folder: Folder, name: string, onTrouble?: RetryOptions['onTrouble']): Promise<LogWriter> {
    return new LogWriter(folder, name, await createChunk(folder, name, 0), onTrouble);
  }

  /** For a log whose first chunk another has made, and left blank. */
  static adopt(folder: Folder, name: string, first: FileWriter, onTrouble?: RetryOptions['onTrouble']): LogWriter {
    return new LogWriter(folder, name, first, onTrouble);
  }

  get failed(): boolean {
    return this.#failure !== undefined;
  }

  /** The backlog above which the caller should stop appending. */
  get backlogLimit(): number {
    const wanted = this.backlog > USUAL_BACKLOG / 2 && !this.folder.filesystem.local && !this.failed;
    if (!wanted || !largeBacklogs.take(this)) return USUAL_BACKLOG;
    return Math.max(USUAL_BACKLOG, Math.min(LARGE_BACKLOG, 2 * this.#bytesPerWrite));
  }

  /** Queues one record, and returns the number of its chunk. The parts are not copied, so they must not change. */
  append(payload: Buffer[]): number {
    const length = byteLength(payload);
    if (length > LARGEST_PAYLOAD) throw new RangeError(`a record of ${length} bytes is too large`);
    // There is always room left for the record that closes the chunk.
    while (this.#next.offset + recordSize(length) + HEADER > chunkSize(this.#next.chunk)) {
      this.#queue('next', []);
      this.#next = { chunk: this.#next.chunk + 1, offset: 0, sequence: 0 };
      if (length >= BULK_RECORD) this.#makeSpares();
    }
    this.#queue('data', payload);
    return this.#next.chunk;
  }

  /** Makes spare chunks now, for about that many bytes that are to come. */
  expect(bytes: number): void {
    if (!this.makesSpares || this.#ended || this.failed) return;
    let { chunk } = this.#next;
    const most = chunk + MOST_SPARE_CHUNKS + 1;
    for (let left = this.#next.offset + bytes; left > chunkSize(chunk) && chunk < most; chunk++)
      left -= chunkSize(chunk);
    this.#upcoming.makeUpTo(chunk);
  }

  /** Resolves once the backlog is at most `bytes`. Rejects if the log can't be written any more. */
  async drain(bytes = 0): Promise<void> {
    while (this.#failure === undefined && this.backlog > bytes) await (this.#progress ??= deferred()).promise;
    if (this.#failure !== undefined) throw this.#failure;
  }

  /** Closes the log for its readers. With `trim`, its last chunk gives up the room that it didn't use. */
  async end({ trim = false } = {}): Promise<void> {
    this.#queue('end', []);
    this.#ended = true;
    const sparesRemoved = this.#upcoming.removeAfter(this.#next.chunk);
    try {
      await this.drain();
      if (trim) await this.file.resize(this.#next.offset).catch(ignore);
    } finally {
      await Promise.all([this.file.close(), sparesRemoved]);
      // There are none left, unless writing failed.
      await this.#upcoming.removeAfter(this.chunk);
    }
  }

  /** Stops writing, whatever is left. */
  async abandon(): Promise<void> {
    this.#fail(new Error(`the log ${this.name} was closed`));
    this.#abandoned.abort();
    await Promise.all([this.file.close(), this.#upcoming.removeAfter(this.chunk)]);
  }

  #makeSpares(): void {
    if (!this.makesSpares || this.#ended || this.failed) return;
    const { chunk } = this.#next;
    this.#upcoming.makeUpTo(chunk + Math.min(chunk, MOST_SPARE_CHUNKS));
  }

  #queue(kind: RecordKind, payload: Buffer[]): void {
    if (this.#ended || this.#failure !== undefined) return;
    const size = recordSize(byteLength(payload));
    const at = this.#next;
    this.#pending.push({ at, kind, payload, size });
    this.#next = { chunk: at.chunk, offset: at.offset + size, sequence: at.sequence + 1 };
    this.backlog += size;
    noteStreamed(size);
    if (!this.#moreLikely()) this.#endLinger?.();
    if (this.#writing) return;
    this.#writing = true;
    queueMicrotask(() => void this.#writeAll().catch((error: unknown) => this.#fail(error)));
  }

  #moreLikely(): boolean {
    return this.backlog < BULK_BATCH && (this.#pending.at(-1)?.size ?? 0) >= BULK_RECORD;
  }

  async #writeAll(): Promise<void> {
    while (this.#pending.length > 0) {
      if (this.#moreLikely()) await withTimeout(LINGER_MS, new Promise<void>((resolve) => (this.#endLinger = resolve)));
      const closingIndex = this.#pending.findIndex(({ kind }) => kind === 'next');
      await this.#writeBatch(this.#pending.splice(0, closingIndex < 0 ? Infinity : closingIndex + 1));
      this.#wakeWaiters();
    }
    this.#writing = false;
    largeBacklogs.giveBack(this);
  }

  async #writeBatch(batch: Pending[]): Promise<void> {
    const { chunk, offset } = batch[0]?.at ?? this.#next;
    // Create the next chunk before the record that points to it. NFS would cache a reader's failed look-up of its name.
    const nextFile =
      batch.at(-1)?.kind === 'next'
        ? await retryTransient(() => this.#upcoming.take(chunk + 1), this.#retryOptions)
        : undefined;
    const laterChunks = this.#upcoming.ready + (nextFile ? 1 : 0);
    const parts = batch.flatMap(({ at, kind, payload }, index) =>
      encodeRecord(at, kind, { opensBatch: index === 0, laterChunks }, payload),
    );
    const file = this.file;
    const began = performance.now();
    try {
      await retryTransient(() => file.write(offset, parts), this.#retryOptions);
    } catch (error) {
      await nextFile?.close();
      throw error;
    }
    const written = batch.reduce((sum, { size }) => sum + size, 0);
    if (written >= BULK_BATCH / 2) this.#bytesPerWrite = bytesPerCall(written, performance.now() - began);
    this.backlog -= written;
    if (!this.folder.filesystem.local) noteOldGarbage(written);
    if (!nextFile) return;
    this.file = nextFile;
    this.chunk = chunk + 1;
    background(file.close());
    if (this.#abandoned.signal.aborted) await nextFile.close();
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#pending = [];
    largeBacklogs.giveBack(this);
    this.#wakeWaiters();
  }

  #wakeWaiters(): void {
    this.#progress?.resolve();
    this.#progress = undefined;
  }
}
