// MooseFS answers only after 30 s when a host's first read of a file, or any write, meets another host's write. Later
// reads never wait, since the mount then knows where the data is. So there those calls take turns, by a lock that is a
// symbolic link: Node has no flock, and a plain file would go to the trash each time.
import { readlink, symlink } from 'node:fs/promises';
import { ignore, sleep } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import type { Folder } from './folder.js';
import { FILE_LOCKS, MODES, newId } from './layout.js';

const RETRY_MS = 1;
/** A lock that one holder has had for this long is taken from it, since that process may have been killed. */
const LONGEST_HOLD_MS = 2000;

/** Gives the files of a folder their locks, where the filesystem needs that. Any reader may take one. */
export async function enableFileLocks(folder: Folder): Promise<void> {
  if (!folder.filesystem.needsFileLocks) return;
  await (await folder.ensureChild(FILE_LOCKS, MODES.fileLocks).catch(ignore))?.close();
}

async function acquire(locks: Folder, name: string): Promise<void> {
  const holderOf = (): Promise<string | undefined> => locks.at(name, (path) => readlink(path)).catch(ignore);
  for (let holder: string | undefined, checkAt = 0; ; await sleep(RETRY_MS)) {
    try {
      return await locks.at(name, (path) => symlink(newId(), path));
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
    if (performance.now() < checkAt) continue;
    const earlier = holder;
    holder = await holderOf();
    if (checkAt > 0 && holder === earlier) await locks.remove(name);
    checkAt = performance.now() + LONGEST_HOLD_MS;
  }
}

/** The lock only saves time, so `call` is made without it where it can't be had, as beside an older version. */
export async function withFileLock<T>(folder: Folder, name: string, call: () => Promise<T>): Promise<T> {
  const locks = folder.filesystem.needsFileLocks ? await folder.child(FILE_LOCKS).catch(ignore) : undefined;
  if (!locks) return call();
  const held = await acquire(locks, name).then(() => true, ignore);
  try {
    return await call();
  } finally {
    if (held) await locks.remove(name).catch(ignore);
    await locks.close();
  }
}
