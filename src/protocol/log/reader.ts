import { FakeCmdError } from '../errors.js';
import { noteStreamed } from '../heap.js';
import { LARGEST_READ, PAGE } from '../share/read-buffers.js';
import { HEADER, LARGEST_PAYLOAD, chunkSize, decodeRecord, recordSize, type Position } from './record.js';

/** How long a reader looks at a record that ought to be whole before it calls it damaged. */
export const PATIENCE_MS = 3000;

export interface ChunkSource {
  /** The bytes hold only until `use` returns, and may be stale, torn, or fewer than were asked for. */
  read<T>(chunk: number, position: number, length: number, use: (bytes: Buffer) => T): Promise<T>;
  describe(chunk: number): string;
}

export class DamagedLogError extends FakeCmdError {
  constructor(where: string, why: string) {
    super(
      'unreachable',
      `${where} is damaged: ${why}\nSomething other than fake-cmd changed it, or the share lost a write.`,
    );
  }
}

/** `more`: ask again at once. `caught-up`: there were records, and then none. `idle`: there were none. */
export type Progress = 'more' | 'caught-up' | 'idle' | 'end';

/** Yields exactly what was written, or waits, or names the damage. It never remembers bytes that failed their check. */
export class LogReader {
  #at: Position;
  #readSize = PAGE;
  #complete = false;
  #suspicion: { since: number; proven: boolean } | undefined;

  constructor(
    private readonly source: ChunkSource,
    firstChunk = 0,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.#at = { chunk: firstChunk, offset: 0, sequence: 0 };
  }

  get chunk(): number {
    return this.#at.chunk;
  }

  /** The writer is known to have ended the log, so a gap is damage and not a write still to come. */
  expectEnd(): void {
    this.#complete = true;
  }

  /** Reads once. A payload holds only until `onRecord` returns. */
  async poll(onRecord: (payload: Buffer) => void): Promise<Progress> {
    const before = this.#at;
    const start = before.offset - (before.offset % PAGE);
    const length = Math.min(this.#readSize, chunkSize(before.chunk) - start);
    const stop = await this.source.read(before.chunk, start, length, (bytes) =>
      this.#take(bytes, start, length, onRecord),
    );
    if (this.#at !== before) this.#suspicion = undefined;
    if (stop === 'more' || stop === 'end') return stop;
    // The blank rest of a chunk costs as much to read as records do.
    this.#readSize = PAGE;
    if (this.#at !== before) return 'caught-up';
    if (stop !== 'blank' || this.#complete) await this.#suspect(stop);
    return 'idle';
  }

  #take(bytes: Buffer, start: number, asked: number, onRecord: (payload: Buffer) => void): 'more' | 'end' | Obstacle {
    for (;;) {
      const { chunk, offset, sequence } = this.#at;
      const record = decodeRecord(chunk, bytes.subarray(offset - start));
      if (record.kind === 'blank' || record.kind === 'invalid') return record.kind;
      if (offset + record.size > chunkSize(chunk)) return 'invalid';
      if (record.kind === 'short') {
        if (bytes.length < asked) return 'cut';
        this.#readSize = Math.min(
          LARGEST_READ,
          Math.max(4 * this.#readSize, (Math.ceil(record.size / PAGE) + 2) * PAGE),
        );
        return 'more';
      }
      if (record.sequence !== sequence) return 'invalid';
      if (record.kind === 'end') return 'end';
      if (record.kind === 'next') {
        this.#at = { chunk: chunk + 1, offset: 0, sequence: 0 };
        return 'more';
      }
      this.#at = { chunk, offset: offset + record.size, sequence: sequence + 1 };
      noteStreamed(record.size);
      onRecord(record.payload);
    }
  }

  /** A writer that is cut off can leave half a record for hours, so time alone proves nothing. */
  async #suspect(obstacle: Obstacle): Promise<void> {
    const suspicion = (this.#suspicion ??= { since: this.now(), proven: this.#complete });
    if (this.now() - suspicion.since < PATIENCE_MS) return;
    if (suspicion.proven) {
      throw new DamagedLogError(
        this.source.describe(this.#at.chunk),
        `${OBSTACLES[obstacle]} at byte ${this.#at.offset}`,
      );
    }
    const proven = this.#complete || obstacle === 'cut' || (await this.#laterBatchExists());
    this.#suspicion = { since: this.now(), proven };
  }

  async #laterBatchExists(): Promise<boolean> {
    const { chunk, offset, sequence } = this.#at;
    const stride = LARGEST_READ - Math.ceil(recordSize(LARGEST_PAYLOAD) / PAGE) * PAGE;
    const holdsOne = (bytes: Buffer): boolean => {
      for (let at = 0; at < Math.min(stride, bytes.length); at += HEADER) {
        const record = bytes[at + 9] === 1 ? decodeRecord(chunk, bytes.subarray(at)) : undefined;
        if (record && 'sequence' in record && record.sequence > sequence) return true;
      }
      return false;
    };
    for (let start = offset - (offset % PAGE); start < chunkSize(chunk); start += stride) {
      if (await this.source.read(chunk, start, Math.min(LARGEST_READ, chunkSize(chunk) - start), holdsOne)) return true;
    }
    return false;
  }
}

const OBSTACLES = { blank: 'a record is missing', invalid: 'a record fails its check', cut: 'the file is cut short' };
type Obstacle = keyof typeof OBSTACLES;
