import { constants, readSync, watch, type FSWatcher } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { ignore, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import { errorCode } from '../../common/errors.js';
import { noteOvertaken, onShare, PAGE, readFully, withReadBuffer } from './calls.js';
import { withFileLock } from './file-lock.js';
import { closeHandle, type Folder } from './folder.js';
import { DOORBELL } from './layout.js';
import type { ReadMethod } from './read-method.js';

/** Caches that expire by themselves keep data for longer than this. */
const SOONER_THAN_EXPIRY_MS = 300;
/** A MooseFS mount forgets a file some seconds after it was last open. */
const LOCATION_KEPT_MS = 5000;

type Use<T> = (bytes: Buffer) => T;

const copy: Use<Buffer> = (bytes) => Buffer.from(bytes);

function readFrom<T>(handle: FileHandle, position: number, length: number, use: Use<T>, into?: Buffer): Promise<T> {
  const fill = async (buffer: Buffer): Promise<T> => use(await readFully(handle, buffer.subarray(0, length), position));
  return onShare(() => (into ? fill(into) : withReadBuffer(fill)));
}

/** Reads a fixed-size file that another host writes in place, bypassing this host's cache by the share's `ReadMethod`. */
export class FileReader {
  readonly #method: ReadMethod;
  #handle: FileHandle | undefined;
  #opening: Promise<FileHandle> | undefined;
  #openedAt = 0;
  #readsUnderWay = 0;
  #watcher: FSWatcher | undefined;
  #closed = false;
  #lastReadAt = -Infinity;
  #located: Promise<unknown> = Promise.resolve();
  #page: Buffer | undefined;
  /** The page that was last read, on a share whose method is not trusted. */
  #last: { position: number; bytes: Buffer } | undefined;

  /** `onChange` is called for inotify events, which only a local disk has. */
  constructor(
    private readonly folder: Folder,
    private readonly name: string,
    private readonly onChange?: () => void,
  ) {
    this.#method = folder.filesystem.readMethod;
  }

  get hasFsEvents(): boolean {
    return this.#watcher !== undefined;
  }

  /** Whether it keeps the file open, so that reads which overlap need no opening each. */
  get readsCanOverlap(): boolean {
    return this.#method.name === 'direct' && this.#handle !== undefined;
  }

  /**
   * `position` and `length` are whole pages. The bytes are valid only until `use` returns. Reads may overlap.
   * With `into`, a page-aligned buffer, they are left there, and may be more than LARGEST_READ.
   */
  async read<T>(position: number, length: number, use: Use<T>, into?: Buffer): Promise<T> {
    const { name, trusted, usesDirect } = this.#method;
    this.#readsUnderWay++;
    try {
      if (this.folder.filesystem.needsFileLocks) await this.#locateData();
      if (name === 'reopening' && this.#readsUnderWay === 1) await this.release();
      if (!trusted && length === PAGE && !into) return use(await this.#readUntrustedPage(position));
      if (name === 'checked' || name === 'reopening')
        return await this.#readReopened(position, length, use, this.#method.openFlags, into);
      const handle = this.#handle ?? (await this.#open());
      if (name === 'cached' && length === PAGE && !into) return use(this.#readLocalPage(handle, position));
      return await readFrom(handle, position, length, use, into);
    } catch (error) {
      await this.release();
      if (!usesDirect || errorCode(error) !== 'EINVAL') throw error;
      this.#method.noteDirectRefused();
      return await this.read(position, length, use, into);
    } finally {
      if (--this.#readsUnderWay === 0 && this.#closed) await this.release();
    }
  }

  /** Opens the file now, so that the first read need not. That read reports any failure. */
  async openEarly(): Promise<void> {
    if (this.#method.name !== 'direct' || this.#handle) return;
    await this.#open().catch(ignore);
    if (this.#closed && this.#readsUnderWay === 0) await this.release();
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.release();
  }

  /**
   * The one synchronous call on a share. A local disk's page comes from memory, also while its filesystem is frozen, and
   * far sooner than a thread could be woken to fetch it.
   */
  #readLocalPage({ fd }: FileHandle, position: number): Buffer {
    const page = (this.#page ??= Buffer.allocUnsafeSlow(PAGE));
    return page.subarray(0, readSync(fd, page, 0, PAGE, position));
  }

  async #readReopened<T>(
    position: number,
    length: number,
    use: Use<T>,
    flags = this.#method.openFlags,
    into?: Buffer,
  ): Promise<T> {
    const handle = await this.folder.openFile(this.name, flags);
    return readFrom(handle, position, length, use, into).finally(() => closeHandle(handle));
  }

  /** Makes the mount learn where the file's data is, while nobody writes to it. */
  #locateData(): Promise<unknown> {
    const isForgotten = performance.now() - this.#lastReadAt > LOCATION_KEPT_MS;
    this.#lastReadAt = performance.now();
    if (isForgotten)
      this.#located = withFileLock(this.folder, this.name, () => this.#readReopened(0, PAGE, ignore)).catch(ignore);
    return this.#located;
  }

  /** A read that stalls is raced by an ordinary one on a new opening. */
  async #readUntrustedPage(position: number): Promise<Buffer> {
    const method = this.#method;
    const began = performance.now();
    const first = method.name === 'reopening' ? this.#readReopened(position, PAGE, copy) : this.#readChecked(position);
    let bytes = await withTimeout(method.stallMs, first);
    if (!bytes) {
      const second = this.#readReopened(position, PAGE, copy, constants.O_RDONLY).catch(ignore);
      // If the second is slow as well, the whole share is, and that says nothing about the method.
      const overtaking = await Promise.race([first.then(ignore), withTimeout(method.stallMs, second)]);
      if (overtaking) {
        method.noteStall();
        noteOvertaken(first);
        // Closing waits for the read, and would take up a second thread meanwhile.
        const handle = this.#handle;
        this.#handle = undefined;
        background(first.catch(ignore).then(() => Promise.all([handle && closeHandle(handle), this.release()])));
        return overtaking;
      }
      bytes = await first;
    }
    method.noteDuration(performance.now() - began);
    return bytes;
  }

  /** Reads from the open file, and tells the method whether that shows what a new opening does. */
  async #readChecked(position: number): Promise<Buffer> {
    const handle = this.#handle ?? (await this.#open());
    const before = this.#last?.position === position ? this.#last.bytes : undefined;
    const direct = await readFrom(handle, position, PAGE, copy);
    const sinceOpenedMs = performance.now() - this.#openedAt;
    this.#last = { position, bytes: direct };
    if (!before) return direct;
    if (!direct.equals(before)) {
      // The doorbell's readers write to it too, and a host sees its own writes on any share.
      if (sinceOpenedMs < SOONER_THAN_EXPIRY_MS && this.name !== DOORBELL) this.#method.noteSeenDirectly();
      return direct;
    }
    if (!this.#method.wantsCheck(sinceOpenedMs) || this.#readsUnderWay > 1 || handle !== this.#handle) return direct;
    // Close first: a filesystem may keep a file's cache for as long as anyone has it open.
    await this.release();
    const reopened = await readFrom(await this.#open(), position, PAGE, copy);
    this.#last = { position, bytes: reopened };
    if (!reopened.equals(direct)) this.#method.noteSeenAfterOpening();
    return reopened;
  }

  /** Reads that overlap share one opening: a second handle would never be closed. */
  #open(): Promise<FileHandle> {
    return (this.#opening ??= this.#openAndWatch().finally(() => (this.#opening = undefined)));
  }

  async #openAndWatch(): Promise<FileHandle> {
    const handle = await this.folder.openFile(this.name, this.#method.openFlags);
    this.#openedAt = performance.now();
    if (this.onChange && this.#method.name === 'cached') {
      try {
        this.#watcher = watch(`/proc/self/fd/${handle.fd}`, { persistent: false }, this.onChange).on('error', ignore);
      } catch {
        // Out of watches. Polling finds every change as well.
      }
    }
    return (this.#handle = handle);
  }

  /** Closes the file until the next read. */
  async release(): Promise<void> {
    const handle = this.#handle;
    this.#watcher?.close();
    this.#handle = this.#watcher = this.#last = undefined;
    if (handle) await closeHandle(handle);
  }
}
