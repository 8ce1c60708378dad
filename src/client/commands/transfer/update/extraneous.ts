// What `--delete` removes.
import { posix } from 'node:path';
import { ROOT } from '../../../../protocol/share/layout.js';
import { MAX_ENTRIES, STAGING_PREFIX, childPath, parentPath, tooManyFiles, type FileInfo } from '../entries.js';
import type { Excludes } from '../excludes.js';
import type { Tree } from './trees.js';

/** A server's own folder, and the unfinished work of a transfer. */
function isOurs(path: string): boolean {
  const name = posix.basename(path);
  return name === ROOT || name.startsWith(STAGING_PREFIX);
}

/** What the folders hold. Their paths, and those of the result, are relative to `top`. */
export async function listUnder(tree: Tree, top: string, folders: FileInfo[]): Promise<FileInfo[]> {
  const held = await tree.list(folders.map(({ path }) => `${top}/${path}`));
  return folders.flatMap(({ path }, index) =>
    (held[index] ?? []).map((child) => ({ ...child, path: childPath(path, child.path) })),
  );
}

export interface Extraneous {
  /** Each folder after what it holds. */
  remove: FileInfo[];
  /** The folders that stay for the sake of something in them. */
  spared: FileInfo[];
}

/** `unwanted` and all beneath it, but for what `keeps` matches. Only real folders are entered, so no link is followed. */
export async function findExtraneous(
  tree: Tree,
  top: string,
  unwanted: FileInfo[],
  keeps: Excludes,
): Promise<Extraneous> {
  const found: FileInfo[] = [];
  const holding = new Set<string>();
  for (let level = unwanted; level.length > 0;) {
    const folders: FileInfo[] = [];
    for (const info of level) {
      if (isOurs(info.path) || keeps(info.path, info.kind === 'folder')) {
        for (let path = info.path; path !== '.';) holding.add((path = parentPath(path)));
        continue;
      }
      if (found.push(info) > MAX_ENTRIES) throw tooManyFiles();
      if (info.kind === 'folder') folders.push(info);
    }
    level = await listUnder(tree, top, folders);
  }
  return {
    remove: found.filter(({ path }) => !holding.has(path)).reverse(),
    spared: found.filter(({ path }) => holding.has(path)),
  };
}
