import { join } from 'node:path';
import { ignore } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { exactNames, exactRealPath } from '../../common/exact-system.js';
import { onShare } from './calls.js';
import { ROOT } from './layout.js';
import { mountOf } from './mount-table.js';

export const HIDDEN = "this runs in a container of fake-cmd's, which hides the server's own files";

/**
 * Whether this process is in a command of the server in `dir`. Its container mounts an empty or closed folder over
 * `.fake-cmd`. That name is not looked up unless it is a mount point, since NFS would remember a miss.
 */
export async function isRootHidden(dir: string): Promise<boolean> {
  const path = join((await onShare(() => exactRealPath(dir)).catch(ignore)) ?? dir, ROOT);
  const mount = mountOf(path);
  if (mount?.point !== path) return false;
  return exactNames(path).then(
    (names) => names.length === 0 && mount.options.includes('ro'),
    (error: unknown) => errorCode(error) === 'EACCES',
  );
}
