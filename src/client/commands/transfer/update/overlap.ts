// Both machines may see one folder, so a destination can lie within its own source, or hold it.
import { isAbsolute } from 'node:path';
import { FakeCmdError } from '../../../../common/errors.js';
import { printable } from '../../../../common/printable.js';
import type { Entry, FileInfo } from '../entries.js';

/**
 * What two hosts agree on about one folder: its inode number, and the nanoseconds of its last change. Numbers alone are
 * often the same on two disks. Undefined where times are coarse, as on sshfs.
 */
function identityOf({ kind, stamp, isFine }: FileInfo): string | undefined {
  if (kind !== 'folder' || !isFine) return undefined;
  const [inode, , , changed = ''] = stamp.split(',');
  return `${inode} ${/\d{9}(?= |$)/.exec(changed)?.[0]}`;
}

/** Throws if a folder at the destination is another of the source's: an update would remove its source, or a watch copy its copy. */
export function refuseOverlap(entries: Entry[], atDestination: FileInfo[]): void {
  const sources = new Map<string | undefined, Entry>();
  for (const entry of entries) if (entry.kind === 'folder') sources.set(identityOf(entry), entry);
  sources.delete(undefined);
  for (const there of atDestination) {
    const entry = sources.get(identityOf(there));
    if (!entry || entry.path === there.path) continue;
    const path = isAbsolute(entry.source) ? entry.source : `/${entry.source}`;
    throw new FakeCmdError(
      'usage',
      `${printable(path)} is part of both the source and the destination, so nothing was changed\nCopy to another place, or leave it out with --exclude.`,
    );
  }
}
