import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { ignore } from '../../common/async.js';
import { O_DSYNC } from '../../common/platform.js';
import { onShare } from './calls.js';
import { withFileLock } from './file-lock.js';
import { closeHandle, type Folder } from './folder.js';

/** Writes a fixed-size file in place. Once a write has returned, other hosts can read it. */
export class FileWriter {
  #handle: Promise<FileHandle> | undefined;
  #closed = false;

  /** For a file that exists. */
  constructor(
    private readonly folder: Folder,
    private readonly name: string,
  ) {}

  static async create(folder: Folder, name: string, size: number, mode: number): Promise<FileWriter> {
    const writer = new FileWriter(folder, name);
    writer.#handle = Promise.resolve(await folder.createFile(name, mode, writer.#flushFlag));
    try {
      await (folder.filesystem.holesAreSafe ? writer.resize(size) : writer.write(size - 1, [Buffer.alloc(1)]));
    } catch (error) {
      await folder.remove(name).catch(ignore);
      throw error;
    }
    return writer;
  }

  /** Opens the file now, so that the first write need not. */
  open(): Promise<void> {
    return this.#use(async () => undefined);
  }

  write(position: number, parts: Buffer[]): Promise<void> {
    return this.#change(async (handle) => {
      // A direct write makes a round trip for each part.
      for (let rest = this.#direct ? [Buffer.concat(parts)] : parts, at = position; rest.length > 0;) {
        const { bytesWritten } = await handle.writev(rest, at);
        at += bytesWritten;
        rest = skipBytes(rest, bytesWritten);
      }
      if (this.folder.filesystem.needsSyncCall) await handle.datasync();
    });
  }

  resize(size: number): Promise<void> {
    return this.#change((handle) => handle.truncate(size));
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#release();
  }

  /**
   * During an outage of NFS not even SIGKILL ends the wait for a cached page to be written, so the process could not
   * exit. An O_DIRECT write can be killed, and NFS takes one of any size and alignment.
   */
  get #direct(): boolean {
    return this.folder.filesystem.name === 'nfs';
  }

  get #flushFlag(): number {
    const { local, needsSyncCall } = this.folder.filesystem;
    return local || needsSyncCall ? 0 : O_DSYNC | (this.#direct ? constants.O_DIRECT : 0);
  }

  #change(call: (handle: FileHandle) => Promise<void>): Promise<void> {
    return withFileLock(this.folder, this.name, () => this.#use(call));
  }

  async #use(call: (handle: FileHandle) => Promise<void>): Promise<void> {
    if (this.#closed) throw new Error(`${this.name} is closed`);
    try {
      const handle = await (this.#handle ??= this.folder.openFile(this.name, constants.O_WRONLY | this.#flushFlag));
      await onShare(() => call(handle));
    } catch (error) {
      // A descriptor that has failed may go on failing after the share is back.
      await this.#release();
      throw error;
    }
  }

  async #release(): Promise<void> {
    const handle = this.#handle;
    this.#handle = undefined;
    await handle?.then(closeHandle, ignore);
  }
}

function skipBytes(parts: Buffer[], bytes: number): Buffer[] {
  let skip = bytes;
  for (const [index, part] of parts.entries()) {
    if (part.length > skip) return [part.subarray(skip), ...parts.slice(index + 1)];
    skip -= part.length;
  }
  return [];
}
