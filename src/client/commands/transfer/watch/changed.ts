// What has changed in a watched source since it was last sent.
import { parentPath, tickOf, type Entry } from '../entries.js';

/** A source as it was when it was sent. */
export type Sent = Map<string, { entry: Entry; /** When its stamp was first seen. */ seenAt: number; isSure: boolean }>;

/**
 * `found` was listed by `listedAt`, and read from `readAt` on. A write in the same tick of the filesystem's clock leaves
 * the stamp as it is, so a file is sure only once it has been read after that tick.
 */
export function noteSent(before: Sent, found: Entry[], listedAt: number, readAt: number): Sent {
  const sent: Sent = new Map();
  for (const entry of found) {
    const earlier = before.get(entry.path);
    const same = earlier?.entry.stamp === entry.stamp ? earlier : undefined;
    const seenAt = same?.seenAt ?? listedAt;
    sent.set(entry.path, {
      entry,
      seenAt,
      isSure: same?.isSure || entry.kind !== 'file' || readAt - seenAt >= tickOf(entry),
    });
  }
  return sent;
}

export interface Changed {
  /** With the folders above them, and a file's other names. */
  entries: Entry[];
  /** The paths that are no longer there, or are now of another kind. */
  gone: Set<string>;
  /** Whether they are all known to have been written. */
  areSure: boolean;
}

/** Undefined if nothing has changed. A folder's time alone is no change: an excluded file may have caused it. */
export function findChanged(sent: Sent, found: Entry[]): Changed | undefined {
  const paths = new Set<string>();
  const gone = new Set(sent.keys());
  const inodes = new Set<string | undefined>();
  let areSure = true;
  for (const entry of found) {
    const earlier = sent.get(entry.path);
    const isSameKind = earlier?.entry.kind === entry.kind;
    if (isSameKind) gone.delete(entry.path);
    const isSame =
      isSameKind &&
      earlier.entry.mode === entry.mode &&
      (entry.kind === 'folder' || earlier.entry.stamp === entry.stamp);
    if (isSame && earlier.isSure) continue;
    areSure &&= !isSame;
    paths.add(entry.path);
    if (entry.inode) inodes.add(entry.inode);
  }
  for (const { path, inode } of found) if (inodes.has(inode)) paths.add(path);
  const above = new Set<string>();
  for (let path of [...paths, ...gone]) while (path !== '.' && !above.has((path = parentPath(path)))) above.add(path);
  if (paths.size + gone.size === 0) return undefined;
  return { entries: found.filter(({ path }) => paths.has(path) || above.has(path)), gone, areSure };
}
