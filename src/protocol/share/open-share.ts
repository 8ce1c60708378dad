import { FakeCmdError, errorCode, errorMessage } from '../../common/errors.js';
import { exactRealPath } from '../../common/exact-system.js';
import { requireUtf8, showRawBytes } from '../../common/raw-bytes.js';
import { onShare } from './calls.js';
import { isFull } from './filesystem.js';
import { Folder } from './folder.js';
import { JOBS, ROOT } from './layout.js';

/** Opens the folder that the user named, under its real path. */
export async function openShare(dir: string): Promise<Folder> {
  try {
    const path = await onShare(() => exactRealPath(dir));
    return await Folder.open(requireUtf8("the shared folder's path", path, 'Rename it, or mount the share elsewhere.'));
  } catch (error) {
    const code = errorCode(error);
    if (code !== 'ENOENT' && code !== 'ENOTDIR') throw shareFailure(dir, error);
    const shown = showRawBytes(dir);
    const problem = code === 'ENOENT' ? `there is no folder ${shown}` : `${shown} is not a folder`;
    throw new FakeCmdError('unreachable', `${problem}\nCheck the spelling, and that the share is mounted.`);
  }
}

/** Opens `.fake-cmd/jobs` in a folder. */
export async function openJobsFolder(dir: string): Promise<Folder> {
  const share = await openShare(dir);
  const root = await share.child(ROOT).finally(() => share.close());
  return root.child(JOBS).finally(() => root.close());
}

/** Turns a system error on the share into a message for the user. */
export function shareFailure(dir: string, error: unknown): FakeCmdError {
  if (error instanceof FakeCmdError) return error;
  const failure = (text: string): FakeCmdError => new FakeCmdError('unreachable', text);
  if (isFull(error)) return failure(`the share of ${dir} is full or over quota\nMake room on it, and try again.`);
  switch (errorCode(error)) {
    case 'EROFS':
      return failure(
        `can't write to ${dir}: it is mounted read-only\nBoth sides need to write there. Mount it read-write.`,
      );
    case 'EACCES':
    case 'EPERM':
      return failure(
        `can't write to ${dir}: permission denied\nBoth sides need to write there. Check its owner and mode, or use a folder of your own.`,
      );
    default:
      return failure(`can't use ${dir}: ${errorMessage(error)}\nCheck that the share is mounted and working.`);
  }
}
