// Which files equal their copies. Times alone never decide, so no edit is missed.
import { sleep } from '../../../../common/async.js';
import { FINE_TICK_MS, RESUMABLE_BYTES, type Entry, type FileInfo } from '../entries.js';
import { SMALL_FILE_BYTES } from '../local-disk.js';
import type { Sides } from './compare.js';
import type { EqualFiles, Pair } from './equal-files.js';
import type { Tree } from './trees.js';

/** From this many files on, a sum for each is so much to send that one sum of them all is tried first. */
const MANY_FILES = 200;

/** A timer may fire a millisecond early. */
export const afterTick = (listedAt: number): Promise<void> =>
  sleep(FINE_TICK_MS - Math.min(FINE_TICK_MS, Math.max(0, Date.now() - listedAt)) + 2);

function onBothSides<T>(
  { source, destination, folder }: Sides,
  pairs: Pair[],
  ask: (tree: Tree, files: FileInfo[]) => Promise<T>,
): Promise<[T, T]> {
  const ours = pairs.map(({ entry }) => ({ ...entry, path: entry.source }));
  const theirs = pairs.map(({ there }) => ({ ...there, path: `${folder}/${there.path}` }));
  return Promise.all([ask(source, ours), ask(destination, theirs)]);
}

async function readAndCompare(sides: Sides, pairs: Pair[]): Promise<Pair[]> {
  const likely = pairs.filter(
    ({ entry, there }) => entry.kind === 'file' && entry.size <= SMALL_FILE_BYTES && entry.mtime === there.mtime,
  );
  const [one, other] =
    likely.length < MANY_FILES ? [] : await onBothSides(sides, likely, (tree, files) => tree.sum(files));
  const proven = new Set(one !== undefined && one === other ? likely : []);
  const rest = pairs.filter((pair) => !proven.has(pair));
  const [ours, theirs] = await onBothSides(sides, rest, (tree, files) => tree.contents(files));
  return [...proven, ...rest.filter((_, index) => ours[index] !== undefined && ours[index] === theirs[index])];
}

/** Each of `pairs` has one kind and size on both sides. */
export async function withEqualContents(
  sides: Sides,
  pairs: Pair[],
  known: EqualFiles | undefined,
  listedAt: number,
): Promise<Pair[]> {
  const isKnown = (pair: Pair): boolean => (pair.entry.kind === 'file' && pair.entry.size === 0) || !!known?.has(pair);
  const [equal, unknown]: [Pair[], Pair[]] = [[], []];
  for (const pair of pairs) (isKnown(pair) ? equal : unknown).push(pair);
  if (unknown.length === 0) return equal;
  if (known) await afterTick(listedAt);
  const readAt = Date.now();
  for (const pair of await readAndCompare(sides, unknown)) {
    equal.push(pair);
    known?.add(pair, listedAt, readAt);
  }
  return equal;
}

/** Notes the large files that were just copied, so that the next update need not read them on both sides. */
export async function noteCopies(
  sides: Sides,
  known: EqualFiles,
  copied: Entry[],
  listedAt: number,
  readAt: number,
): Promise<void> {
  const large = copied.filter(({ size }) => size >= RESUMABLE_BYTES);
  const found = await sides.destination.stat(large.map(({ path }) => `${sides.folder}/${path}`));
  for (const [index, entry] of large.entries()) {
    const there = found[index];
    // A write since then would have given the copy the present time.
    if (there?.size === entry.size && there.mtime === entry.mtime && there.isFine && there.isWholeSecond)
      known.add({ entry, there }, listedAt, readAt);
  }
}
