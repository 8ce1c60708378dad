import { chmod, lstat, mkdir, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError, errorCode, errorMessage } from '../../../common/errors.js';
import { exactPath } from '../../../common/exact-system.js';
import { isOwn, isWritableByOthers } from '../../../common/platform.js';
import type { StagingNames } from './entries.js';
import { copyWithHoles } from './holes.js';

/** A system error without its code and paths. */
export function causeOf(error: unknown): string {
  return errorMessage(error).replace(/^\w+: |, \w+( '[^]*)?$/g, '');
}

/** Where `get` keeps files until they are verified. They are numbered, so no name from the server is used as a path. */
export class Staging {
  private constructor(
    private readonly outer: string,
    private readonly inner: string,
    /** In format 1 several attempts wrote to one file, so even a whole one may still be written to. */
    readonly wasShared: boolean,
  ) {}

  /** Takes over what an earlier attempt has staged. If that attempt still runs, it finds its folder gone. */
  static async open(folder: string, names: StagingNames): Promise<Staging> {
    const outer = join(folder, names.outer);
    await mkdir(exactPath(outer), 0o700).catch((error: unknown) => {
      if (errorCode(error) !== 'EEXIST')
        throw new FakeCmdError('failed', `can't write in ${folder} here: ${causeOf(error)}`);
    });
    // The name is predictable, so another user could have made it, to swap files after they are verified.
    const stats = await lstat(exactPath(outer));
    if (!stats.isDirectory() || (isWritableByOthers(stats) && !isOwn(stats)))
      throw new FakeCmdError('failed', `${outer} is somebody else's`);
    const earlier = await readdir(exactPath(outer));
    const usable = earlier.find((name) => name === `v1-${names.digest}` || name.startsWith(`v2-${names.digest}-`));
    const inner = join(outer, names.attempt);
    await (usable ? rename(exactPath(join(outer, usable)), exactPath(inner)) : mkdir(exactPath(inner)));
    for (const name of earlier) await rm(exactPath(join(outer, name)), { recursive: true, force: true }).catch(ignore);
    return new Staging(outer, inner, usable?.startsWith('v1-') ?? false);
  }

  pathOf(index: number): string {
    return join(this.inner, String(index));
  }

  /** The size of each file that an earlier attempt has left, by its number. */
  async stagedSizes(): Promise<Map<number, number>> {
    const sizes = new Map<number, number>();
    for (const name of await readdir(exactPath(this.inner))) {
      const stats = await lstat(exactPath(join(this.inner, name)));
      // A file with hard links may already be at its destination, where appending to it would change it.
      if (stats.isFile() && stats.nlink === 1 && /^\d+$/.test(name)) sizes.set(Number(name), stats.size);
      else await rm(exactPath(join(this.inner, name)), { recursive: true }).catch(ignore);
    }
    return sizes;
  }

  /** Replaces a file with a copy, which no earlier attempt has open. */
  async detach(index: number): Promise<void> {
    const [file, copy] = [this.pathOf(index), join(this.inner, 'copy')];
    await copyWithHoles(file, copy);
    await chmod(exactPath(copy), 0o600);
    await rename(exactPath(copy), exactPath(file));
  }

  async isTakenOver(): Promise<boolean> {
    return !(await lstat(exactPath(this.inner)).catch(ignore));
  }

  /** Removal may fail: NFS keeps a file that an earlier attempt has open, and with it the folder. */
  async discard(): Promise<void> {
    if (!(await this.isTakenOver())) await rm(exactPath(this.outer), { recursive: true, force: true }).catch(ignore);
  }
}
