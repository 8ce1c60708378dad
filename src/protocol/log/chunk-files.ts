import { join } from 'node:path';
import { FileReader } from '../share/file-reader.js';
import type { Folder } from '../share/folder.js';
import type { ChunkSource } from './reader.js';
import { chunkName } from './record.js';

/** A log's chunks on the share, of which one is open at a time. */
export class ChunkFiles implements ChunkSource {
  #open: { chunk: number; file: FileReader } | undefined;

  constructor(
    private readonly folder: Folder,
    private readonly log: string,
    private readonly onChange: () => void,
    /** Told of a chunk that reading has left behind, once it is closed. */
    private readonly onPassed?: (name: string) => void,
  ) {}

  get hinted(): boolean {
    return this.#open?.file.hinted ?? false;
  }

  read<T>(chunk: number, position: number, length: number, use: (bytes: Buffer) => T): Promise<T> {
    if (this.#open?.chunk !== chunk) {
      const passed = this.#open;
      void passed?.file.close().then(() => this.onPassed?.(chunkName(this.log, passed.chunk)));
      this.#open = { chunk, file: new FileReader(this.folder, chunkName(this.log, chunk), this.onChange) };
    }
    return this.#open.file.read(position, length, use);
  }

  describe(chunk: number): string {
    return join(this.folder.path, chunkName(this.log, chunk));
  }

  async close(): Promise<void> {
    await this.#open?.file.close();
  }
}
