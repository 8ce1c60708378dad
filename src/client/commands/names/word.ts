// Whether a word in DIR's place has to be looked up. Every start asks this, so it loads nothing more.
import { existsSync, statSync } from 'node:fs';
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
    return !statSync(word, { throwIfNoEntry: false })?.isDirectory();
  } catch (error) {
    // The current folder may not be searched, as after `sudo -u`.
    return (error as NodeJS.ErrnoException).code === 'EACCES';
  }
}
