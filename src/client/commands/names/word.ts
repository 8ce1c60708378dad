// Whether a word in DIR's place has to be looked up. Every start asks this, so it loads nothing more.
import { accessSync, existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { xdgFolder } from '../../../common/account.js';

/** As with the name of ssh's host, so that scp, rsync and git take it too. */
export const NAME = /^\w[\w.-]{0,63}$/;

export function namesPath(): string {
  return join(xdgFolder('XDG_CONFIG_HOME', '.config'), 'names.yaml');
}

/** False also for a user who has no home folder to keep it in. */
export function hasNamesFile(): boolean {
  try {
    return existsSync(namesPath());
  } catch {
    return false;
  }
}

/** An existing folder wins over a name. So does one that can't be examined, or a broken mount would pick another server. */
export function mayBeName(word: string | undefined): word is string {
  if (word === undefined || !NAME.test(word)) return false;
  try {
    if (process.platform === 'win32') return !statSync(word, { throwIfNoEntry: false })?.isDirectory();
    // On some s3fs mounts, stat never returns.
    accessSync(`${word}/`);
    return false;
  } catch (error) {
    // With EACCES, the current folder may not be searched, as after `sudo -u`.
    return ['ENOENT', 'ENOTDIR', 'EACCES'].includes((error as NodeJS.ErrnoException).code ?? '');
  }
}
