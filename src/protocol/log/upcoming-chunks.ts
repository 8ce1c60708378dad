import { ignore } from '../../common/async.js';
import { enableFileLocks } from '../share/file-lock.js';
import { FileWriter } from '../share/file-writer.js';
import type { Folder } from '../share/folder.js';
import { MODES } from '../share/layout.js';
import { chunkName, chunkSize } from './record.js';

/** Bytes past the chunk's own size stay unused. */
export async function createChunk(
  folder: Folder,
  log: string,
  chunk: number,
  leastSize = folder.filesystem.leastPolledSize,
): Promise<FileWriter> {
  if (chunk === 0) await enableFileLocks(folder);
  return FileWriter.create(folder, chunkName(log, chunk), Math.max(chunkSize(chunk), leastSize), MODES.file);
}

interface Upcoming {
  /** Undefined if it could not be made. */
  file: Promise<FileWriter | undefined>;
  exists: boolean;
}

/** The chunks that a writer makes before it needs them, since making one takes as long as filling it on a far share. */
export class UpcomingChunks {
  readonly #chunks = new Map<number, Upcoming>();
  #lastTaken = 0;

  constructor(
    private readonly folder: Folder,
    private readonly log: string,
  ) {}

  /** Begins to make the chunks up to `last`. Each is tried once: `take` deals with a failure. */
  makeUpTo(last: number): void {
    for (let chunk = this.#lastTaken + 1; chunk <= last; chunk++) {
      if (this.#chunks.has(chunk)) continue;
      const made = (file: FileWriter): FileWriter => ((upcoming.exists = true), file);
      const upcoming: Upcoming = { file: createChunk(this.folder, this.log, chunk).then(made, ignore), exists: false };
      this.#chunks.set(chunk, upcoming);
    }
  }

  /** How many chunks in a row are known to exist after the last that was taken. */
  get ready(): number {
    let count = 0;
    while (this.#chunks.get(this.#lastTaken + count + 1)?.exists) count++;
    return count;
  }

  /** Gives the next chunk, made now if need be. After a failure it may be asked for again. */
  async take(chunk: number): Promise<FileWriter> {
    const early = this.#chunks.get(chunk);
    this.#chunks.delete(chunk);
    this.#lastTaken = chunk;
    const file = await early?.file;
    if (file) return file;
    // Where files are not sparse, later chunks may have taken the room that this one needs.
    await this.removeAfter(chunk);
    return createChunk(this.folder, this.log, chunk);
  }

  async removeAfter(last: number): Promise<void> {
    const unused = [...this.#chunks].filter(([chunk]) => chunk > last);
    await Promise.all(
      unused.map(async ([chunk, upcoming]) => {
        this.#chunks.delete(chunk);
        const file = await upcoming.file;
        await file?.close();
        if (file) await this.folder.remove(chunkName(this.log, chunk)).catch(ignore);
      }),
    );
  }
}
