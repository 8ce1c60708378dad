import { join } from 'node:path';
import { errorCode } from '../../../common/errors.js';
import { exactNames, exactPath } from '../../../common/exact-system.js';
import { mapAhead } from '../../../common/map-ahead.js';
import { MAX_ENTRIES, childPath, tooManyFiles, type Entry } from './entries.js';
import { isExcludedSource, type Excludes } from './excludes.js';
import { isOnDisk, quickInfo } from './local-disk.js';
import { FILES_AT_ONCE, modeToSend, type LocalSource } from './local-files.js';

async function entryOf(source: string, path: string, onDisk = false): Promise<Entry> {
  const info = await quickInfo(source, onDisk);
  // A copy by `...` takes several times the memory, which tells in a large tree.
  return Object.assign(info, { path, source, onDisk, mode: await modeToSend(source, info.kind, info.mode) });
}

/**
 * For each source, itself as `.` and all beneath it, each folder before what it holds. Links are not followed, and
 * excluded folders are not entered. With `onMissing`, a source that is not there is no failure.
 */
export async function walkSources(
  sources: LocalSource[],
  excludes: Excludes | undefined,
  signal: AbortSignal,
  onMissing?: (path: string) => unknown,
): Promise<Entry[][]> {
  let count = 0;
  const addTree = async (entry: Entry, entries: Entry[]): Promise<void> => {
    if (++count > MAX_ENTRIES) throw tooManyFiles();
    entries.push(entry);
    if (entry.kind !== 'folder') return;
    signal.throwIfAborted();
    // What is excluded whatever it is may vanish, or be unreadable, without harm.
    const isAlwaysExcluded = (name: string): boolean =>
      [true, false].every((isFolder) => excludes?.(childPath(entry.path, name), isFolder));
    const names = (await exactNames(exactPath(entry.source))).filter((name) => !isAlwaysExcluded(name)).sort();
    const children = mapAhead(names, FILES_AT_ONCE, (name) =>
      entryOf(join(entry.source, name), childPath(entry.path, name), entry.onDisk),
    );
    for await (const child of children)
      if (!excludes?.(child.path, child.kind === 'folder')) await addTree(child, entries);
  };
  const trees: Entry[][] = [];
  for (const { path, name } of sources) {
    const entries: Entry[] = [];
    trees.push(entries);
    const top = await entryOf(path, '.').catch((error: unknown) => {
      if (!onMissing || errorCode(error) !== 'ENOENT') throw error;
      onMissing(path);
    });
    if (!top) continue;
    top.onDisk = top.kind === 'folder' && (await isOnDisk(path));
    if (!isExcludedSource(excludes, name, top.kind === 'folder', sources.length)) await addTree(top, entries);
  }
  return trees;
}
