import { ignore } from '../../common/async.js';
import { WriteCoalescer } from '../../common/write-coalescer.js';
import { STREAM_PAYLOAD, chunkName } from '../log/record.js';
import { LogWriter } from '../log/writer.js';
import type { OutputPosition } from '../messages/requests.js';
import type { Folder } from '../share/folder.js';
import { OUTPUT_LOG } from '../share/layout.js';
import type { RetryOptions } from '../share/filesystem.js';
import type { Ending } from '../messages/ending.js';
import { seal, type SealedKind } from './sealing.js';

/** Writes one job's output and ending into its log. */
export class OutputWriter {
  /** Bytes of output so far. */
  offset = 0;
  /** The offset at which each chunk that is still kept begins. */
  readonly #chunks = [{ chunk: 0, offset: 0 }];
  readonly #coalescer = new WriteCoalescer(STREAM_PAYLOAD, (data) => this.#append(this.#stream, data));
  #stream: 'stdout' | 'stderr' = 'stdout';
  #appended = 0;

  private constructor(
    private readonly folder: Folder,
    private readonly key: Buffer,
    readonly log: LogWriter,
  ) {}

  static async create(folder: Folder, key: Buffer, onTrouble?: RetryOptions['onTrouble']): Promise<OutputWriter> {
    return new OutputWriter(folder, key, await LogWriter.create(folder, OUTPUT_LOG, onTrouble));
  }

  /** Where the next output will go. */
  get position(): OutputPosition {
    // A reader may only be sent to a chunk that exists.
    return { offset: this.offset, chunk: this.log.chunk };
  }

  write(stream: 'stdout' | 'stderr', data: Buffer): void {
    if (stream !== this.#stream) this.#coalescer.flush();
    this.#stream = stream;
    this.offset += data.length;
    this.#coalescer.add(data);
  }

  end(ending: Ending, { trim }: { trim: boolean }): Promise<void> {
    this.#coalescer.flush();
    this.#append('ending', Buffer.from(JSON.stringify(ending)));
    return this.log.end({ trim });
  }

  /** Deletes the chunks that a reader who has reached `offset` has left behind. */
  dropBefore(offset: number): void {
    for (let next; (next = this.#chunks[1]) && next.offset < offset && next.chunk <= this.log.chunk;) {
      const { chunk } = this.#chunks.shift() ?? { chunk: 0 };
      this.folder.remove(chunkName(OUTPUT_LOG, chunk)).catch(ignore);
    }
  }

  #append(kind: SealedKind, data: Buffer): void {
    const chunk = this.log.append(seal(this.key, { kind, offset: this.#appended, data }));
    for (let next = (this.#chunks.at(-1)?.chunk ?? 0) + 1; next <= chunk; next++)
      this.#chunks.push({ chunk: next, offset: this.#appended });
    this.#appended += data.length;
  }
}
