import { randomBytes } from 'node:crypto';
import { constants, existsSync, type Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { background } from '../../common/background.js';
import { ignore } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { exactNames, exactPath } from '../../common/exact-system.js';
import { IS_LINUX, IS_WINDOWS } from '../../common/platform.js';
import { onShare, readFully, writeFully } from './calls.js';
import { filesystemOf, isGone, type Filesystem } from './filesystem.js';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK } = constants;
const HAS_DESCRIPTOR_PATHS = IS_LINUX && existsSync('/proc/self/fd');
const DEEPEST_REMOVAL = 16;
export const SETGID = 0o2000;

/** Node 26 throws when an open FileHandle is garbage-collected. This closes the handle of a `Folder` that was never closed. */
const dropped = new FinalizationRegistry<fs.FileHandle>((handle) => background(closeHandle(handle)));

/**
 * An open folder on the share. Names are looked up through its descriptor (/proc/self/fd/N/name) and with O_NOFOLLOW.
 * Otherwise anyone who can write there could swap a folder for a symlink, and have us read or write our own files.
 */
export class Folder {
  #users = 0;
  #closed = false;

  private constructor(
    readonly path: string,
    readonly filesystem: Filesystem,
    private readonly handle: fs.FileHandle,
  ) {
    dropped.register(this, handle, this);
  }

  /** Opens a path that the user gave, which may be a link. */
  static async open(path: string): Promise<Folder> {
    const filesystem = await filesystemOf(path);
    return new Folder(
      path,
      filesystem,
      await ofFolder(await onShare(() => fs.open(path, O_RDONLY | O_DIRECTORY)), path),
    );
  }

  async child(name: string): Promise<Folder> {
    const path = join(this.path, name);
    return new Folder(path, this.filesystem, await ofFolder(await this.#lookUp(name, O_RDONLY | O_DIRECTORY), path));
  }

  /** Makes a folder with exactly this mode. Fails if the name is taken. */
  async makeChild(name: string, mode: number): Promise<Folder> {
    await this.at(name, (path) => fs.mkdir(path, mode));
    const child = await this.child(name);
    await child.#giveMode(mode).catch(ignore);
    return child;
  }

  async ensureChild(name: string, mode: number): Promise<Folder> {
    try {
      return await this.makeChild(name, mode);
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
      return this.child(name);
    }
  }

  /** Makes a file with exactly this mode, open for writing. Fails if the name is taken. */
  async createFile(name: string, mode: number, flags = 0): Promise<fs.FileHandle> {
    const handle = await this.at(name, (path) => fs.open(path, O_WRONLY | O_CREAT | O_EXCL | flags, mode));
    await onShare(async () => (await this.#lacksBits(handle, mode)) && handle.chmod(mode)).catch(ignore);
    return handle;
  }

  /**
   * Opens a regular file only: a planted FIFO or device could block us. For writing it also refuses a file with a second
   * hard link, which could be one of our own files that someone has linked here to have it overwritten.
   */
  async openFile(name: string, flags: number): Promise<fs.FileHandle> {
    const handle = await this.#lookUp(name, flags | O_NONBLOCK);
    if (!this.filesystem.canStat) return handle;
    try {
      const stats = await onShare(() => handle.stat());
      if (stats.isFile() && !(flags & O_WRONLY && stats.nlink > 1)) return handle;
      throw Object.assign(new Error(`${join(this.path, name)} is not a plain file`), { code: 'EFTYPE' });
    } catch (error) {
      await closeHandle(handle);
      throw error;
    }
  }

  /** The first `most` bytes of a file that doesn't change. */
  readFile(name: string, most: number): Promise<Buffer> {
    return this.readInto(name, Buffer.allocUnsafe(most));
  }

  async readInto(name: string, buffer: Buffer): Promise<Buffer> {
    const handle = await this.openFile(name, O_RDONLY);
    try {
      return await onShare(() => readFully(handle, buffer, 0));
    } finally {
      await closeHandle(handle);
    }
  }

  /** The file appears whole or not at all. */
  async writeFile(name: string, data: Buffer | string, mode: number): Promise<void> {
    const draft = `.${name}.${randomBytes(4).toString('hex')}`;
    const handle = await this.createFile(draft, mode);
    try {
      await onShare(() => handle.writeFile(data).finally(() => handle.close()));
      await this.rename(draft, name);
    } catch (error) {
      await this.remove(draft).catch(ignore);
      throw error;
    }
  }

  /** Writes a file from its start, with no rename, so a reader may see part of it. A longer one may keep its length. */
  async overwrite(name: string, data: Buffer[] | (() => AsyncIterable<Buffer>), mode: number): Promise<void> {
    const handle = await this.createFile(name, mode).catch((error: unknown) => {
      if (errorCode(error) !== 'EEXIST') throw error;
      // An object store can only replace a file, and has no hard links that could make that a danger.
      return this.openFile(name, O_WRONLY | (this.filesystem.isObjectStore ? O_TRUNC : 0));
    });
    // A mount may report a failed upload only when the file is closed.
    const write = (): Promise<void> => (Array.isArray(data) ? writeFully(handle, data) : fs.writeFile(handle, data()));
    await onShare(() => write().finally(() => handle.close()));
  }

  rename(from: string, to: string): Promise<void> {
    return this.at(from, (path) => fs.rename(path, exactPath(this.#pathOf(to))));
  }

  list(): Promise<string[]> {
    return this.at('.', exactNames);
  }

  async stat(): Promise<Stats> {
    if (!this.filesystem.canStat)
      throw Object.assign(new Error(`${this.path} shows no owners or modes`), { code: 'ENOTSUP' });
    return this.at('.', () => this.handle.stat());
  }

  /** Keeps the setgid bit, by which new files get the folder's group, and so count against that group's quota. */
  async chmod(mode: number): Promise<void> {
    const kept = this.filesystem.canStat ? (await this.stat()).mode & SETGID : 0;
    return this.at('.', () => this.handle.chmod(mode | kept));
  }

  chgrp(gid: number): Promise<void> {
    return this.at('.', () => this.handle.chown(-1, gid));
  }

  async remove(name: string): Promise<void> {
    await this.at(name, fs.unlink).catch(unlessGone);
  }

  /**
   * Removes a name and all beneath it. It enters no folder of another owner than the top one's: someone who may not
   * empty a folder could otherwise move it here, and have it emptied with our rights.
   */
  async removeTree(name: string, above?: { depth: number; uid: number }): Promise<void> {
    const depth = above?.depth ?? 0;
    const child = depth < DEEPEST_REMOVAL ? await this.child(name).catch(ignore) : undefined;
    if (!child) return this.remove(name).catch(() => this.at(name, fs.rmdir));
    try {
      const uid = this.filesystem.canStat ? (await child.stat()).uid : 0;
      for (const entry of uid === (above?.uid ?? uid) ? await child.list() : []) {
        await child.remove(entry).catch(() => child.removeTree(entry, { depth: depth + 1, uid }));
      }
    } finally {
      await child.close();
    }
    await this.at(name, fs.rmdir).catch(unlessGone);
  }

  /** Makes one call on the share, with a path to `name` that is valid only until the call returns. */
  async at<T>(name: string, call: (path: string | Buffer) => Promise<T>): Promise<T> {
    if (this.#closed) throw Object.assign(new Error(`${this.path} is closed`), { code: 'EBADF' });
    this.#users++;
    try {
      return await onShare(() => call(exactPath(this.#pathOf(name))));
    } catch (error) {
      if (error instanceof Error) error.message = error.message.replaceAll(this.#pathOf(''), `${this.path}/`);
      throw error;
    } finally {
      if (--this.#users === 0 && this.#closed) void closeHandle(this.handle);
    }
  }

  /** The descriptor stays until its last call has returned, since its number would be given to another file. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    dropped.unregister(this);
    if (this.#users === 0) await closeHandle(this.handle);
  }

  async #giveMode(mode: number): Promise<void> {
    if (await this.at('.', () => this.#lacksBits(this.handle, mode))) await this.chmod(mode);
  }

  /** The umask or a default ACL may have taken some away from a new file. Windows shows no modes. */
  async #lacksBits(handle: fs.FileHandle, mode: number): Promise<boolean> {
    if (IS_WINDOWS) return false;
    const has = this.filesystem.canStat ? (await handle.stat()).mode : ~process.umask();
    return (has & mode) !== mode;
  }

  #pathOf(name: string): string {
    return `${HAS_DESCRIPTOR_PATHS ? `/proc/self/fd/${this.handle.fd}` : this.path}/${name}`;
  }

  async #lookUp(name: string, flags: number): Promise<fs.FileHandle> {
    const open = (): Promise<fs.FileHandle> => this.at(name, (path) => fs.open(path, flags | O_NOFOLLOW));
    try {
      return await open();
    } catch (error) {
      if (!isGone(error) || this.filesystem.local) throw error;
      // NFS remembers that a name was missing, until it sees that the folder changed. Opening the folder makes it look.
      await onShare(() => fs.open(this.path, O_RDONLY | O_DIRECTORY)).then(closeHandle, ignore);
      return open();
    }
  }
}

/** Windows has no O_DIRECTORY, so there the handle may be a file's. */
async function ofFolder(handle: fs.FileHandle, path: string): Promise<fs.FileHandle> {
  try {
    if (!IS_WINDOWS || (await onShare(() => handle.stat())).isDirectory()) return handle;
    throw Object.assign(new Error(`${path} is not a folder`), { code: 'ENOTDIR' });
  } catch (error) {
    await closeHandle(handle);
    throw error;
  }
}

function unlessGone(error: unknown): void {
  if (!isGone(error)) throw error;
}

export function closeHandle(handle: fs.FileHandle): Promise<void> {
  return onShare(() => handle.close()).catch(ignore);
}
