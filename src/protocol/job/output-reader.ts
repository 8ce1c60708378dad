import { ChunkFiles } from '../log/chunk-files.js';
import { DamagedLogError, LogReader } from '../log/reader.js';
import type { Folder } from '../share/folder.js';
import { OUTPUT_LOG } from '../share/layout.js';
import { parseJson } from '../share/server-files.js';
import { EndingSchema, type Ending } from './ending.js';
import { unseal } from './sealing.js';

export interface OutputPiece {
  stream: 'stdout' | 'stderr';
  data: Buffer;
  /** Bytes of output up to the end of this piece. */
  end: number;
}

export interface OutputBatch {
  pieces: OutputPiece[];
  /** Whether there may be more to read at once. */
  more: boolean;
  ending?: Ending;
}

/** Reads one job's output from the share, and notices any byte that was changed, moved or left out. */
export class OutputReader {
  readonly #chunks: ChunkFiles;
  readonly #log: LogReader;
  #offset = 0;

  constructor(
    folder: Folder,
    private readonly key: Buffer,
    onChange: () => void,
  ) {
    this.#chunks = new ChunkFiles(folder, OUTPUT_LOG, onChange);
    this.#log = new LogReader(this.#chunks);
  }

  get hinted(): boolean {
    return this.#chunks.hinted;
  }

  expectEnd(): void {
    this.#log.expectEnd();
  }

  async poll(): Promise<OutputBatch> {
    const batch: OutputBatch = { pieces: [], more: false };
    const progress = await this.#log.poll((payload) => this.#take(payload, batch));
    if (progress === 'end' && !batch.ending) throw this.#damaged('it ends without an exit status');
    batch.more = progress === 'more';
    return batch;
  }

  close(): Promise<void> {
    return this.#chunks.close();
  }

  #take(payload: Buffer, batch: OutputBatch): void {
    const record = unseal(this.key, payload);
    if (!record) throw this.#damaged("a record was not made with this job's key");
    if (record.offset !== this.#offset)
      throw this.#damaged(`output byte ${this.#offset} is followed by byte ${record.offset}`);
    if (record.kind === 'ending') {
      batch.ending = parseJson(record.data, EndingSchema);
    } else {
      this.#offset += record.data.length;
      batch.pieces.push({ stream: record.kind, data: record.data, end: this.#offset });
    }
  }

  #damaged(why: string): DamagedLogError {
    return new DamagedLogError(this.#chunks.describe(this.#log.chunk), why);
  }
}
