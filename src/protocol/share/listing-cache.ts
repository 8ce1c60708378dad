// Gets past the caches in which a mount keeps a folder's listing, and the names that it has found missing.
import { mkdir, readdir, rmdir } from 'node:fs/promises';
import { ignore } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { isGone, type Filesystem } from './filesystem.js';
import { closeHandle, type Folder } from './folder.js';
import { MODES, newId } from './layout.js';

const draftName = (): string => `.refresh-${newId()}`;

/** s3fs and sshfs forget what they know of a folder when they change it themselves. */
async function touch(folder: Folder): Promise<void> {
  const name = draftName();
  await closeHandle(await folder.createFile(name, 0o600));
  await folder.remove(name);
}

/**
 * rclone merges a folder into the one that it is renamed to, and lists the result anew. On S3 an empty folder is not
 * stored, so that takes only reads. Removing the folder and making it again could, on WebDAV, delete a file as it arrives.
 */
async function renameOnto(parent: Folder, name: string): Promise<void> {
  const draft = draftName();
  await parent.at(draft, (path) => mkdir(path));
  await parent.rename(draft, name).catch(async (error: unknown) => {
    await parent.at(draft, rmdir).catch(ignore);
    throw error;
  });
}

/** rclone 1.60 merges only where a store can't rename a folder. Elsewhere it lists anew a folder that it has renamed. */
async function renameAndBack(parent: Folder, name: string): Promise<void> {
  const away = draftName();
  const isAway = await parent.rename(name, away).then(() => true, ignore);
  if (isAway && (await parent.rename(away, name).then(() => true, ignore))) return;
  // A file has arrived meanwhile, and so the folder was made again.
  const folder = await parent.ensureChild(name, MODES.folder);
  const newer = await folder.list().finally(() => folder.close());
  if (!isAway) return;
  for (const file of await parent.at(away, (path) => readdir(path)))
    if (!newer.includes(file)) await parent.rename(`${away}/${file}`, `${name}/${file}`);
  await parent.removeTree(away);
}

const cannotMerge = new WeakSet<Filesystem>();

async function refreshByRenaming(parent: Folder, name: string): Promise<void> {
  try {
    if (!cannotMerge.has(parent.filesystem)) return await renameOnto(parent, name);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
    cannotMerge.add(parent.filesystem);
  }
  await renameAndBack(parent, name);
}

/** Makes the next listing of the folder `name` a fresh one. Whoever has that folder open must open it again. */
export async function refreshListing(parent: Folder, name: string): Promise<void> {
  const { listingRefresh } = parent.filesystem;
  if (listingRefresh === 'rename') return refreshByRenaming(parent, name);
  if (listingRefresh !== 'touch') return;
  const folder = await freshChild(parent, name);
  await touch(folder).finally(() => folder.close());
}

/** Opens a folder that another machine may have made lately. On rclone it is made if it is missing. */
export async function freshChild(parent: Folder, name: string): Promise<Folder> {
  const { listingRefresh, isObjectStore } = parent.filesystem;
  try {
    return await parent.child(name);
  } catch (error) {
    if (!isGone(error) || !listingRefresh || !isObjectStore) throw error;
    if (listingRefresh === 'rename') return parent.ensureChild(name, MODES.folder);
    await touch(parent);
    return parent.child(name);
  }
}
