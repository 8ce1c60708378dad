// For paths that may be on a mount where Node's `stat` never returns. See `canStat` in filesystem.ts.
import type { Stats } from 'node:fs';
import { access, lstat, stat } from 'node:fs/promises';
import { errorCode } from '../../common/errors.js';
import { exactPath, exactRealPath } from '../../common/exact-system.js';
import { IS_WINDOWS } from '../../common/platform.js';
import { classify } from './filesystem.js';
import { mountOf } from './mount-table.js';

/** `path` is a real path. */
export function canStat(path: string): boolean {
  return classify(mountOf(path), undefined).canStat;
}

/** Undefined on such a mount. */
export async function carefulStat(path: string, { followsLink = true } = {}): Promise<Stats | undefined> {
  if (!canStat(await exactRealPath(path).catch(() => path))) return undefined;
  return (followsLink ? stat : lstat)(path);
}

/** Rejects if there is nothing of that name. */
export async function isFolder(path: string): Promise<boolean> {
  if (IS_WINDOWS) return (await stat(path)).isDirectory();
  try {
    await access(exactPath(`${path}/`));
    return true;
  } catch (error) {
    if (errorCode(error) !== 'ENOTDIR') throw error;
    return access(exactPath(path)).then(() => false);
  }
}
