// The last part of `get`: from the staging folder to the destination.
import { randomBytes } from 'node:crypto';
import type { PathLike } from 'node:fs';
import { chmod, link, lstat, lutimes, mkdir, rename, rm, stat, symlink } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError, errorCode } from '../../../common/errors.js';
import { exactPath } from '../../../common/exact-system.js';
import { IS_WINDOWS } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import { OWNERS_RIGHTS, STAGING_PREFIX, parentPath, whyBlocked, type Entry } from './entries.js';
import { NameClashes, whyUnfitTarget } from './get-names.js';
import { copyWithHoles } from './holes.js';
import { localInfo } from './local-files.js';
import { causeOf, type Staging } from './staging.js';
import { takenOver, type Transfer } from './transfer.js';

/** What is verified and may be delivered. */
export interface Ready {
  files: Set<Entry>;
  /** The target of each. */
  links: Map<Entry, string>;
}

/** Gives a staged file a second name, or a copy where that is not wanted or not possible. */
export async function duplicate(from: string, to: string, asHardLink: boolean): Promise<void> {
  const [original, path] = [exactPath(from), exactPath(to)];
  await rm(path, { force: true });
  await (asHardLink ? link(original, path).catch(() => copyWithHoles(from, to)) : copyWithHoles(from, to));
}

async function setAttributes(path: PathLike, { kind, mode, mtime }: Entry, special = 0): Promise<void> {
  await lutimes(path, new Date(), new Date(mtime * 1000));
  if (kind !== 'link') await chmod(path, mode | special);
}

interface Link {
  target: string;
  /** Windows has one kind of link for files, and another for folders. */
  type: 'file' | 'dir';
}

async function makeLink({ target, type }: Link, path: PathLike): Promise<void> {
  await rm(path, { force: true });
  try {
    await symlink(exactPath(target), path, type);
    // Wine reports success, and makes nothing.
    if (IS_WINDOWS) await lstat(path);
  } catch (error) {
    if (!IS_WINDOWS) throw error;
    throw new Error("a link can't be made here; Windows needs Developer Mode for that, and NTFS", { cause: error });
  }
}

async function moveToDestination(entry: Entry, staged: string, destination: string, asLink?: Link): Promise<void> {
  const finish = async (path: PathLike): Promise<void> => {
    if (asLink) await makeLink(asLink, path);
    await setAttributes(path, entry);
    await rename(path, exactPath(destination));
  };
  try {
    await finish(exactPath(staged));
  } catch (error) {
    if (errorCode(error) !== 'EXDEV') throw error;
    // `rename` can't cross filesystems, so copy the file next to its destination and rename it from there.
    const beside = join(dirname(destination), STAGING_PREFIX + randomBytes(8).toString('hex'));
    try {
      if (!asLink) await copyWithHoles(staged, beside);
      await finish(exactPath(beside));
    } finally {
      await rm(exactPath(beside), { force: true });
    }
  }
}

/** Never writes through a symbolic link, which could lead out of the destination. Resolves with what was copied. */
export async function deliver(
  { leaveOut }: Transfer,
  entries: Entry[],
  { files, links }: Ready,
  staging: Staging,
  folder: string,
): Promise<Entry[]> {
  // The destination folder itself may be given by a link.
  const destinationOf = ({ path }: Entry): string => `${folder}/${path}`;
  const copied: Entry[] = [];
  const skipped = new Set<string>();
  const specialBits = new Map<Entry, number>();
  const clashes = new NameClashes(folder);
  const folderPaths = new Set(entries.filter(({ kind }) => kind === 'folder').map(({ path }) => path));

  const linkOf = async (entry: Entry): Promise<Link | undefined> => {
    const target = links.get(entry);
    if (target === undefined) return undefined;
    if (!IS_WINDOWS) return { target, type: 'file' };
    const path = posix.join(parentPath(entry.path), target, '.');
    const toFolder = folderPaths.has(path) || (await stat(join(folder, path)).catch(ignore))?.isDirectory();
    return { target, type: toFolder ? 'dir' : 'file' };
  };

  /** Resolves with the reason if the entry is blocked. */
  const deliverOne = async (entry: Entry, index: number): Promise<string | undefined> => {
    const destination = destinationOf(entry);
    const there = await localInfo(destination).catch(ignore);
    const why =
      (there && (await clashes.whyTaken(entry.path))) ??
      whyBlocked(entry, there?.kind) ??
      whyUnfitTarget(links.get(entry) ?? '');
    if (why) return why;
    // Windows does not replace a read-only file.
    if (IS_WINDOWS && there?.kind === 'file' && !(there.mode & 0o200)) await chmod(destination, 0o666);
    if (entry.kind !== 'folder')
      await moveToDestination(entry, staging.pathOf(index), destination, await linkOf(entry));
    else if (!there) await mkdir(exactPath(destination), OWNERS_RIGHTS);
    else {
      specialBits.set(entry, there.special);
      if (~there.mode & OWNERS_RIGHTS)
        await chmod(exactPath(destination), there.mode | there.special | OWNERS_RIGHTS).catch(ignore);
    }
    clashes.noteDelivered(entry.path);
    return undefined;
  };

  for (const [index, entry] of entries.entries()) {
    if (skipped.has(parentPath(entry.path))) skipped.add(entry.path);
    else if (entry.kind === 'folder' || files.has(entry) || links.has(entry)) {
      const why = await deliverOne(entry, index).catch(async (error: unknown) => {
        if (await staging.isTakenOver()) throw takenOver();
        return causeOf(error);
      });
      if (why === undefined) copied.push(entry);
      else {
        skipped.add(entry.path);
        leaveOut(entry, why);
      }
    }
  }
  await staging.discard();
  let failure: string | undefined;
  for (const entry of copied.filter(({ kind }) => kind === 'folder').reverse())
    await setAttributes(exactPath(destinationOf(entry)), entry, specialBits.get(entry)).catch((error: unknown) => {
      failure ??= `the files were copied, but ${printable(destinationOf(entry))} did not get its mode and time: ${causeOf(error)}`;
    });
  if (failure) throw new FakeCmdError('failed', failure);
  return copied;
}
