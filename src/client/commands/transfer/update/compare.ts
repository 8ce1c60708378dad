// What `--update`, `--delete` and `--dry-run` make of a source and its destination.
import { IS_WINDOWS } from '../../../../common/platform.js';
import { OWNERS_RIGHTS, RESUMABLE_BYTES, parentPath, whyBlocked } from '../entries.js';
import type { Entry, FileInfo } from '../entries.js';
import type { Excludes } from '../excludes.js';
import type { Transfer } from '../transfer.js';
import { afterTick, noteCopies, withEqualContents } from './contents.js';
import { EqualFiles, type Pair } from './equal-files.js';
import { findExtraneous, listUnder } from './extraneous.js';
import { refuseOverlap } from './overlap.js';
import type { Tree } from './trees.js';

export interface Sides {
  source: Tree;
  destination: Tree;
  /** The destination folder, to which the entries' paths are relative. */
  folder: string;
  /** The path of everything that the source has, even if it can't be copied. */
  sourcePaths: Set<string>;
  /** What `--delete` leaves. */
  keeps: Excludes;
  /** What tells this transfer from others. Without it, nothing is remembered of the comparison. */
  identity: string[] | undefined;
}

export interface Changes {
  /** What is to be copied, with every folder in which something changes. */
  entries: Entry[];
  /** Files and links whose contents are there already, with another mode or time. */
  adjust: Pair[];
  /** Each folder after what it holds. */
  remove: FileInfo[];
  /** The folders that must first be opened to their owner. */
  unlock: FileInfo[];
  /** The folders among `entries` that are new, and those that get another mode or time. */
  folders: { made: Entry[]; adjusted: Entry[] };
  /** How many files and links need no copy. */
  unchanged: number;
  /** `remember` will look at the destination. */
  looksAgain?: boolean;
  /** Call with what was copied, once that is in place. */
  remember(copied: Entry[]): Promise<void>;
}

/** For a plain copy, which does not look at its destination first. */
function copyAll(entries: Entry[]): Changes {
  return {
    entries,
    adjust: [],
    remove: [],
    unlock: [],
    folders: { made: [], adjusted: [] },
    unchanged: 0,
    remember: async () => {},
  };
}

/** A link's mode means nothing, and Windows keeps only whether a file is read-only. */
export function hasOtherMode({ entry, there }: Pair): boolean {
  return entry.kind !== 'link' && ((entry.mode ^ there.mode) & (IS_WINDOWS ? 0o200 : 0o1777)) !== 0;
}

const hasOtherAttributes = (pair: Pair): boolean => hasOtherMode(pair) || pair.entry.mtime !== pair.there.mtime;

/** The destination folder itself, and what is at each entry's place. What lies beyond a link does not count. */
async function findPresent(
  { destination, folder }: Sides,
  entries: Entry[],
): Promise<{ top: FileInfo[]; present: Map<string, FileInfo> }> {
  const found = await destination.stat([...entries.map(({ path }) => `${folder}/${path}`), `${folder}/./.`]);
  const top = found.splice(-1).flatMap((info) => (info ? [{ ...info, path: '.' }] : []));
  const present = new Map<string, FileInfo>();
  for (const [index, { path }] of entries.entries()) {
    const [there, parent] = [found[index], parentPath(path)];
    if (there && (parent === '.' || present.get(parent)?.kind === 'folder'))
      present.set(path, Object.assign(there, { path }));
  }
  return { top, present };
}

/** What the destination has and the source has not, or has as a thing that can't replace it. Corrects `present`. */
async function findUnwanted(sides: Sides, entries: Entry[], present: Map<string, FileInfo>): Promise<FileInfo[]> {
  const inTheWay = entries.flatMap((entry) => {
    const there = present.get(entry.path);
    return there && whyBlocked(entry, there.kind) ? [there] : [];
  });
  const folders = entries.filter(({ kind, path }) => kind === 'folder' && present.get(path)?.kind === 'folder');
  const held = await listUnder(sides.destination, sides.folder, folders);
  // Where case does not count, `README` is found though only `Readme` is there, and that is about to be removed.
  const [listed, names] = [folders, held].map((infos) => new Set(infos.map(({ path }) => path)));
  for (const path of present.keys()) {
    const parent = parentPath(path);
    if (path !== '.' && listed?.has(parent) && !(names?.has(path) && present.has(parent))) present.delete(path);
  }
  const isLeft = ({ path }: FileInfo): boolean => present.has(parentPath(path));
  return [
    ...inTheWay.filter(({ path }) => present.has(path)),
    ...held.filter((info) => !sides.sourcePaths.has(info.path) && isLeft(info)),
  ];
}

/** Leaves out what is blocked, with all beneath it. */
function withoutBlocked({ leaveOut }: Transfer, entries: Entry[], present: Map<string, FileInfo>): Entry[] {
  const skipped = new Set<string>();
  return entries.filter((entry) => {
    const why = whyBlocked(entry, present.get(entry.path)?.kind);
    if (why) leaveOut(entry, why);
    else if (!skipped.has(parentPath(entry.path))) return true;
    skipped.add(entry.path);
    return false;
  });
}

/** The pairs that may stay. The names of one file stay or are copied together, and only if they are one file there too. */
function withSameLinks(equal: Pair[], entries: Entry[]): Pair[] {
  if (!equal.some(({ entry, there }) => entry.inode ?? there.inode)) return equal;
  const thereOf = new Map(equal.map(({ entry, there }) => [entry, there]));
  const fileOf = (entry: Entry): string => (entry.kind === 'file' && entry.inode) || `/${entry.path}`;
  const copyOf = new Map<string, string | undefined>();
  const originalOf = new Map<string, string>();
  const broken = new Set<string>();
  for (const entry of entries) {
    if (entry.kind === 'folder' || !(entry.inode || thereOf.get(entry)?.inode)) continue;
    const [file, there] = [fileOf(entry), thereOf.get(entry)];
    // A new mode or time would reach the file's other names too.
    if (!there || (there.inode && hasOtherAttributes({ entry, there }))) broken.add(file);
    if (copyOf.has(file) && (!there?.inode || copyOf.get(file) !== there.inode)) broken.add(file);
    copyOf.set(file, there?.inode);
    if (!there?.inode || entry.kind === 'link') continue;
    if ((originalOf.get(there.inode) ?? file) !== file) broken.add(file);
    else originalOf.set(there.inode, file);
  }
  return broken.size === 0 ? equal : equal.filter(({ entry }) => !broken.has(fileOf(entry)));
}

/** `all` has each folder before what it holds. */
export async function compare(transfer: Transfer, sides: Sides, all: Entry[]): Promise<Changes> {
  const { options, progress } = transfer;
  if (!options.update && !options.delete && !options.dryRun) return copyAll(all);
  progress.phase = 'comparing';
  const [{ top, present }, known] = await Promise.all([
    findPresent(sides, all),
    options.update && sides.identity ? EqualFiles.load(sides.identity) : undefined,
  ]);
  const listedAt = Date.now();
  const unwanted = options.delete ? await findUnwanted(sides, all, present) : [];
  const { remove, spared } = await findExtraneous(sides.destination, sides.folder, unwanted, sides.keeps);
  refuseOverlap(all, [...top, ...present.values(), ...remove]);
  for (const { path } of remove) present.delete(path);
  const entries = withoutBlocked(transfer, all, present);

  const alike = entries.flatMap((entry) => {
    const there = options.update && entry.kind !== 'folder' && present.get(entry.path);
    return there && there.kind === entry.kind && there.size === entry.size ? [{ entry, there }] : [];
  });
  const equal = withSameLinks(await withEqualContents(sides, alike, known, listedAt), entries);
  const staying = new Set(equal.map(({ entry }) => entry));
  const adjust = equal.filter(hasOtherAttributes);
  const folders = entries.filter((entry) => {
    const there = entry.kind === 'folder' && present.get(entry.path);
    return there === undefined || (there && hasOtherAttributes({ entry, there }));
  });
  const sent = entries.filter((entry) => entry.kind !== 'folder' && !staying.has(entry));

  const above = new Set<string>();
  for (let { path } of [...sent, ...folders, ...remove, ...adjust.map(({ entry }) => entry)])
    while (path !== '.' && !above.has((path = parentPath(path)))) above.add(path);
  const wanted = new Set([...sent, ...folders]);
  const opened = [...present.values(), ...[...spared, ...remove].sort((a, b) => a.path.length - b.path.length)];
  const looksAgain = known !== undefined && sent.some(({ size }) => size >= RESUMABLE_BYTES);
  if (looksAgain) await afterTick(listedAt);
  const readAt = Date.now();
  return {
    entries: entries.filter((entry) => wanted.has(entry) || (entry.kind === 'folder' && above.has(entry.path))),
    adjust,
    remove,
    unlock: opened.filter(({ kind, mode, path }) => kind === 'folder' && above.has(path) && ~mode & OWNERS_RIGHTS),
    folders: {
      made: folders.filter(({ path }) => !present.has(path)),
      adjusted: folders.filter(({ path }) => present.has(path)),
    },
    unchanged: equal.length,
    looksAgain,
    async remember(copied) {
      if (!known) return;
      await noteCopies(sides, known, copied, listedAt, readAt);
      await known.save();
    },
  };
}
