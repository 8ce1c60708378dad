// Folders that carry whole files from one machine to another, and not a write in place.
import { readdir } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename, dirname } from 'node:path';
import { ignore, withTimeout } from '../../common/async.js';
import { printable } from '../../common/printable.js';
import { onShare } from './calls.js';
import type { Folder } from './folder.js';

/** A huge folder above the share must not hold anything up. */
const LOOK_MS = 2000;

/** What each program keeps at the top of a folder that it synchronises. `~/.dropbox` is only Dropbox's settings. */
const MARKERS: Record<string, RegExp> = {
  Dropbox: /^\.dropbox\.cache\/$|^\.dropbox$/,
  Syncthing: /^\.stfolder\/?$/,
  'Nextcloud or ownCloud': /^\._?sync_[0-9a-f]+\.db$|^\.(next|own)cloudsync\.log$/,
  OneDrive: /^\.849C9593-D756-4E56-8D6E-42412F2A707B$/,
  'Google Drive': /^\.tmp\.drive(download|upload)\/$|^\.shortcut-targets-by-id\/$/,
  MEGA: /^\.megaignore$/,
};
/** The names that they give that folder. */
const FOLDER_NAMES: Record<string, RegExp> = {
  Dropbox: /^Dropbox( \(.+\))?$/,
  Nextcloud: /^Nextcloud\d*$/,
  OneDrive: /^OneDrive( ?-.+)?$/,
  'Google Drive': /^(Google ?Drive(-.+)?|My Drive)$/,
  iCloud: /^(com~apple~CloudDocs|iCloudDrive)$/,
  Seafile: /^Seafile$/,
};

export interface WholeFiles {
  kind: 'object-store' | 'synchronised';
  /** Says what the folder is, as a clause. */
  description: string;
}

async function synchroniserOf(folder: string): Promise<string | undefined> {
  const entries = await onShare(() => readdir(folder, { withFileTypes: true })).catch(() => []);
  const names = entries.map((entry) => (entry.isDirectory() ? `${entry.name}/` : entry.name));
  const marked = Object.entries(MARKERS).find(([, marker]) => names.some((name) => marker.test(name)));
  if (marked) return `which ${marked[0]} synchronises`;
  const named = Object.entries(FOLDER_NAMES).find(([, name]) => name.test(basename(folder)));
  return named && `which by its name ${named[0]} synchronises`;
}

async function examine({ path, filesystem }: Folder): Promise<WholeFiles | undefined> {
  const { name, mount, readMethod, isObjectStore } = filesystem;
  const shown = printable(path);
  if (isObjectStore) return { kind: 'object-store', description: `${shown} is on an object-store mount (${name})` };
  // Whatever else copies a folder on NFS, SMB or sshfs, its mounts see the original.
  if (readMethod.trusted && !filesystem.local) return undefined;
  for (let folder = path; ; folder = dirname(folder)) {
    const which = await synchroniserOf(folder);
    const where = folder === path ? 'a folder' : `in ${printable(folder)},`;
    if (which) return { kind: 'synchronised', description: `${shown} is ${where} ${which}` };
    if (folder === mount?.point || folder === dirname(folder)) return undefined;
  }
}

/** What shows that this folder moves only whole files, if anything. It lists the folders above, so keep it off the common path. */
export function movesWholeFiles(share: Folder): Promise<WholeFiles | undefined> {
  return withTimeout(LOOK_MS, examine(share).catch(ignore));
}

/**
 * Tells one copy or mount of `.fake-cmd` from another, where each machine has its own. A disk's device number may change
 * at a reboot, and an object store's inode numbers at any time. Undefined on a network filesystem, which all see alike.
 */
export async function copyIdOf(root: Folder): Promise<string | undefined> {
  const { local, isObjectStore, canStat } = root.filesystem;
  if (!canStat || !(local || isObjectStore)) return undefined;
  const { dev, ino } = await root.stat();
  return local ? `inode ${ino}` : `device ${dev} of ${hostname()}`;
}
