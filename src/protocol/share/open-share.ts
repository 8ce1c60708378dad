import { realpath } from 'node:fs/promises';
import { FakeCmdError, errorCode, errorMessage } from '../errors.js';
import { onShare } from './calls.js';
import { isFull } from './filesystem.js';
import { Folder } from './folder.js';

/** Opens the folder that the user named, under its real path. */
export async function openShare(dir: string): Promise<Folder> {
  try {
    return await Folder.open(await onShare(() => realpath(dir)));
  } catch (error) {
    const code = errorCode(error);
    if (code !== 'ENOENT' && code !== 'ENOTDIR') throw shareFailure(dir, error);
    const problem = code === 'ENOENT' ? `there is no folder ${dir}` : `${dir} is not a folder`;
    throw new FakeCmdError('unreachable', `${problem}\nCheck the spelling, and that the share is mounted.`);
  }
}

/** Puts the system's complaint about the share into a user's words. */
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
