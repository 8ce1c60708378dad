import { ignore, sleep } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { FileWriter } from '../../protocol/share/file-writer.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';

/** Linux gives the holder of a lease 45 s to let go of the file. */
const LEASE_BREAK_MS = 60_000;
const RETRY_MS = 50;
/** The file is in another's use: under a lease, as Samba and nfsd take for their clients, or open on Windows. */
const IN_USE = ['EAGAIN', 'EBUSY', 'ETXTBSY'];
/** The name is not that of a plain file which this user may write. */
const UNUSABLE = ['EFTYPE', 'ELOOP', 'EISDIR', 'ENXIO', 'EACCES', 'EPERM'];

async function overwrite(root: Folder, name: string, page: Buffer): Promise<void> {
  const file = new FileWriter(root, name);
  try {
    await file.write(0, [page]);
    await file.resize(page.length);
  } finally {
    await file.close();
  }
}

/**
 * Overwrites an existing file in place: other hosts may have it open or cached, and would not notice a replacement.
 * A new file is written whole, so that it is never seen empty. One that is in use is waited for, up to `waitMs`.
 */
export async function writePage(
  root: Folder,
  name: string,
  page: Buffer,
  mode: number,
  waitMs = LEASE_BREAK_MS,
): Promise<void> {
  for (const deadline = performance.now() + waitMs; ; await sleep(RETRY_MS)) {
    try {
      return await overwrite(root, name, page);
    } catch (error) {
      const code = errorCode(error) ?? '';
      if (isGone(error) || UNUSABLE.includes(code)) break;
      if (!IN_USE.includes(code) || performance.now() >= deadline) throw error;
    }
  }
  await root.removeTree(name).catch(ignore);
  await root.writeFile(name, page, mode);
}
