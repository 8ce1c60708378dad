import { constants, readSync, watch, type FSWatcher } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { ignore } from '../deadline.js';
import { errorCode } from '../errors.js';
import { onShare } from './calls.js';
import { closeHandle, type Folder } from './folder.js';
import { PAGE, withReadBuffer } from './read-buffers.js';

const O_DIRECT: number | undefined = constants.O_DIRECT;

/** Reads a fixed-size file that another host writes in place, past this host's cache. */
export class FileReader {
  #handle: FileHandle | undefined;
  #watcher: FSWatcher | undefined;
  #way: 'cached' | 'direct' | 'reopening';
  #closed = false;
  #page: Buffer | undefined;

  /** `onChange` is a hint to read now. It comes only on a local disk. */
  constructor(
    private readonly folder: Folder,
    private readonly name: string,
    private readonly onChange?: () => void,
  ) {
    this.#way = folder.filesystem.local ? 'cached' : O_DIRECT ? 'direct' : 'reopening';
  }

  get hinted(): boolean {
    return this.#watcher !== undefined;
  }

  /** `position` and `length` are whole pages. The bytes hold only until `use` returns. */
  async read<T>(position: number, length: number, use: (bytes: Buffer) => T): Promise<T> {
    try {
      const handle = (this.#handle ??= await this.#open());
      if (this.#way === 'cached' && length === PAGE) return use(this.#readLocalPage(handle, position));
      return await onShare(() =>
        withReadBuffer(async (buffer) =>
          use(buffer.subarray(0, (await handle.read(buffer, 0, length, position)).bytesRead)),
        ),
      );
    } catch (error) {
      await this.#release();
      if (this.#way !== 'direct' || errorCode(error) !== 'EINVAL') throw error;
      this.#way = 'reopening';
      return await this.read(position, length, use);
    } finally {
      if (this.#way === 'reopening' || this.#closed) await this.#release();
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#release();
  }

  /**
   * The one synchronous call on a share. A local disk's page comes from memory, also while its filesystem is frozen, and
   * far sooner than a thread could be woken to fetch it.
   */
  #readLocalPage({ fd }: FileHandle, position: number): Buffer {
    const page = (this.#page ??= Buffer.allocUnsafeSlow(PAGE));
    return page.subarray(0, readSync(fd, page, 0, PAGE, position));
  }

  async #open(): Promise<FileHandle> {
    const handle = await this.folder.openFile(
      this.name,
      constants.O_RDONLY | (this.#way === 'direct' ? (O_DIRECT ?? 0) : 0),
    );
    if (this.onChange && this.#way === 'cached') {
      try {
        this.#watcher = watch(`/proc/self/fd/${handle.fd}`, { persistent: false }, this.onChange).on('error', ignore);
      } catch {
        // Out of watches. Polling finds every change as well.
      }
    }
    return handle;
  }

  async #release(): Promise<void> {
    const handle = this.#handle;
    this.#watcher?.close();
    this.#handle = this.#watcher = undefined;
    if (handle) await closeHandle(handle);
  }
}
