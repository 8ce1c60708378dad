import { chmod, lstat, lutimes, mkdir, readdir, rename, rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError, errorCode, errorMessage } from '../../protocol/errors.js';
import type { Entry } from './entries.js';

/** Where `get` keeps files until they are verified: flat and numbered, so no name from the server is used in it. */
export class Staging {
  private constructor(
    private readonly folder: string,
    private readonly outer: string,
    private readonly inner: string,
  ) {}

  static async open(folder: string, [outerName, innerName]: [string, string]): Promise<Staging> {
    const outer = join(folder, outerName);
    await mkdir(outer, 0o700).catch((error: unknown) => {
      if (errorCode(error) === 'EEXIST') return;
      throw new FakeCmdError(
        'failed',
        `can't write in ${folder} here: ${errorMessage(error).replace(/^\w+: |, mkdir [^]*/g, '')}`,
      );
    });
    const stats = await lstat(outer);
    if (!stats.isDirectory() || (stats.mode & 0o022 && stats.uid !== process.getuid?.()))
      throw new FakeCmdError('failed', `${outer} is somebody else's`);
    for (const name of await readdir(outer))
      if (name !== innerName) await rm(join(outer, name), { recursive: true, force: true });
    await mkdir(join(outer, innerName), { recursive: true });
    return new Staging(folder, outer, join(outer, innerName));
  }

  pathOf(index: number): string {
    return join(this.inner, String(index));
  }

  /** The size of each file that an earlier try has left, by its number. */
  async survey(): Promise<Map<number, number>> {
    const sizes = new Map<number, number>();
    for (const name of await readdir(this.inner)) {
      const stats = await lstat(join(this.inner, name));
      if (stats.isFile()) sizes.set(Number(name), stats.size);
      else await rm(join(this.inner, name), { recursive: true });
    }
    return sizes;
  }

  /** Moves each entry that is `ready` into place. It never passes through a link, not even one that was there before. */
  async commit(entries: Entry[], ready: Set<number>, links: Map<number, string>): Promise<void> {
    for (const [index, { kind, path, mode, mtime }] of entries.entries()) {
      const target = join(this.folder, path);
      if (kind === 'folder') await ensureRealFolder(target);
      if (!ready.has(index)) continue;
      const link = links.get(index);
      await (link === undefined ? chmod(this.pathOf(index), mode) : symlink(link, this.pathOf(index)));
      await lutimes(this.pathOf(index), new Date(), new Date(mtime * 1000));
      await rename(this.pathOf(index), target);
    }
    await this.discard();
    for (const { path, mode, mtime } of entries.filter(({ kind }) => kind === 'folder').reverse()) {
      await chmod(join(this.folder, path), mode).catch(ignore);
      await lutimes(join(this.folder, path), new Date(), new Date(mtime * 1000)).catch(ignore);
    }
  }

  discard(): Promise<void> {
    return rm(this.outer, { recursive: true, force: true });
  }
}

async function ensureRealFolder(path: string): Promise<void> {
  const stats = await lstat(path).catch(ignore);
  if (!stats) return void (await mkdir(path, 0o700));
  if (!stats.isDirectory())
    throw new FakeCmdError('failed', `${path} is in the way of a folder\nRemove it, or copy to another place.`);
  await chmod(path, stats.mode | 0o700).catch(ignore);
}
