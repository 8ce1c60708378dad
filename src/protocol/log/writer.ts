import { deferred, ignore, within, type Deferred } from '../deadline.js';
import { free, noteStreamed } from '../heap.js';
import { FileWriter } from '../share/file-writer.js';
import type { Folder } from '../share/folder.js';
import { MODES } from '../share/layout.js';
import { persist, type Persistence } from '../share/persist.js';
import {
  HEADER,
  LARGEST_PAYLOAD,
  byteLength,
  chunkName,
  chunkSize,
  encodeRecord,
  recordSize,
  type Position,
  type RecordKind,
} from './record.js';

/** A record this large is part of a stream, so the write waits a moment for more: few large writes cost far less. */
const BULK_RECORD = 32 * 1024;
const BULK_BATCH = 2 ** 20;
const LINGER_MS = 3;

interface Pending {
  at: Position;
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
  #next: Position = { chunk: 0, offset: 0, sequence: 0 };
  #pending: Pending[] = [];
  #writing = false;
  #endLinger: (() => void) | undefined;
  #ended = false;
  #failure: unknown;
  #progress: Deferred<void> | undefined;
  readonly #abandoned = new AbortController();
  readonly #persistence: Persistence;

  private constructor(
    private readonly folder: Folder,
    private readonly name: string,
    private file: FileWriter,
    onTrouble: Persistence['onTrouble'],
  ) {
    this.#persistence = { signal: this.#abandoned.signal, onTrouble };
  }

  /** Makes the first chunk. From then on a full or absent share only delays writing, and `onTrouble` is told. */
  static async create(folder: Folder, name: string, onTrouble?: Persistence['onTrouble']): Promise<LogWriter> {
    return new LogWriter(folder, name, await createChunk(folder, name, 0), onTrouble);
  }

  get failed(): boolean {
    return this.#failure !== undefined;
  }

  /** Queues one record, whose parts become the writer's own, and says which chunk it goes into. */
  append(payload: Buffer[]): number {
    const length = byteLength(payload);
    if (length > LARGEST_PAYLOAD) throw new RangeError(`a record of ${length} bytes is too large`);
    // There is always room left for the record that closes the chunk.
    while (this.#next.offset + recordSize(length) + HEADER > chunkSize(this.#next.chunk)) {
      this.#queue('next', []);
      this.#next = { chunk: this.#next.chunk + 1, offset: 0, sequence: 0 };
    }
    this.#queue('data', payload);
    return this.#next.chunk;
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
    try {
      await this.drain();
      if (trim) await this.file.resize(this.#next.offset).catch(ignore);
    } finally {
      await this.file.close();
    }
  }

  /** Stops writing, whatever is left. */
  abandon(): Promise<void> {
    this.#fail(new Error(`the log ${this.name} was closed`));
    this.#abandoned.abort();
    return this.file.close();
  }

  #queue(kind: RecordKind, payload: Buffer[]): void {
    if (this.#ended || this.#failure !== undefined) return;
    const size = recordSize(byteLength(payload));
    const at = this.#next;
    this.#pending.push({ at, kind, payload, size });
    this.#next = { chunk: at.chunk, offset: at.offset + size, sequence: at.sequence + 1 };
    this.backlog += size;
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
      if (this.#moreLikely()) await within(LINGER_MS, new Promise<void>((resolve) => (this.#endLinger = resolve)));
      const closer = this.#pending.findIndex(({ kind }) => kind === 'next');
      await this.#writeBatch(this.#pending.splice(0, closer < 0 ? Infinity : closer + 1));
      this.#wakeWaiters();
    }
    this.#writing = false;
  }

  async #writeBatch(batch: Pending[]): Promise<void> {
    const { chunk, offset } = batch[0]?.at ?? this.#next;
    const parts = batch.flatMap(({ at, kind, payload }, index) => encodeRecord(at, kind, index === 0, payload));
    // A chunk exists before a record announces it: NFS would remember a reader's failed look-up.
    const nextFile =
      batch.at(-1)?.kind === 'next'
        ? await persist(() => createChunk(this.folder, this.name, chunk + 1), this.#persistence)
        : undefined;
    const file = this.file;
    try {
      await persist(() => file.write(offset, parts), this.#persistence);
    } catch (error) {
      await nextFile?.close();
      throw error;
    }
    const written = batch.reduce((sum, { size }) => sum + size, 0);
    this.backlog -= written;
    parts.forEach(free);
    noteStreamed(written);
    if (!nextFile) return;
    this.file = nextFile;
    this.chunk = chunk + 1;
    void file.close();
    if (this.#abandoned.signal.aborted) await nextFile.close();
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#pending = [];
    this.#wakeWaiters();
  }

  #wakeWaiters(): void {
    this.#progress?.resolve();
    this.#progress = undefined;
  }
}

function createChunk(folder: Folder, name: string, chunk: number): Promise<FileWriter> {
  return FileWriter.create(folder, chunkName(name, chunk), chunkSize(chunk), MODES.file);
}
