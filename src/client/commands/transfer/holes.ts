// Sparse files. Node can't ask where a file's holes are, so in a file that takes less room than its size, every block
// of zeros is taken for one.
import { constants } from 'node:fs';
import { copyFile, open, type FileHandle } from 'node:fs/promises';
import { exactPath } from '../../../common/exact-system.js';
import { localInfo, readRange, writeAt } from './local-files.js';

const BLOCK = 4096;
const ZEROS = Buffer.alloc(256 * 1024);
/** A file's list of extents is kept in memory, on both sides. Any hole after this many is filled. */
const MOST_EXTENTS = 100_000;

/** A part of a file that is no hole. */
export type Extent = [start: number, end: number];

function addExtent(extents: Extent[], [start, end]: Extent): void {
  const last = extents.at(-1);
  if (last && (last[1] === start || extents.length >= MOST_EXTENTS)) last[1] = end;
  else extents.push([start, end]);
}

/** The extents of `data`, which is the file's content from `position` on. */
function extentsOf(data: Buffer, position: number): Extent[] {
  const extents: Extent[] = [];
  for (let from = 0, to; from < data.length; from = to) {
    to = Math.min(data.length, from + BLOCK - ((position + from) % BLOCK));
    if (ZEROS.compare(data, from, to, 0, to - from) !== 0) addExtent(extents, [position + from, position + to]);
  }
  return extents;
}

export async function findExtents(content: AsyncIterable<Buffer>, signal: AbortSignal): Promise<Extent[]> {
  const extents: Extent[] = [];
  let position = 0;
  for await (const data of content) {
    signal.throwIfAborted();
    for (const extent of extentsOf(data, position)) addExtent(extents, extent);
    position += data.length;
  }
  return extents;
}

/** That many zeros, in pieces that must not be changed. */
export function* zeros(length: number): Generator<Buffer> {
  for (let left = length; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, Math.min(left, ZEROS.length));
}

/** Adds `data` to a file that has `size` bytes, with a hole for each block of zeros. */
export async function writeWithHoles(file: FileHandle, size: number, data: Buffer): Promise<void> {
  const extents = extentsOf(data, size);
  for (const [start, end] of extents) await writeAt(file, start, data.subarray(start - size, end - size));
  if (extents.at(-1)?.[1] !== size + data.length) await file.truncate(size + data.length);
}

/** As `copyFile`, which may fill holes. */
export async function copyWithHoles(from: string, to: string): Promise<void> {
  const { sparse, size } = await localInfo(from);
  if (!sparse) return copyFile(exactPath(from), exactPath(to), constants.COPYFILE_FICLONE);
  const file = await open(exactPath(to), 'w', 0o600);
  try {
    let position = 0;
    for await (const data of readRange(from, 0, size)) {
      await writeWithHoles(file, position, data);
      position += data.length;
    }
  } finally {
    await file.close();
  }
}
