// On a disk of this host, handing a call to a thread costs several times the call, so small calls are made directly.
// On a network filesystem they go to threads: there they have to overlap, and one may never return.
import { closeSync, fstatSync, lstatSync, openSync, readSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { ignore } from '../../../common/async.js';
import { exactPath, exactRealPath } from '../../../common/exact-system.js';
import { filesystemOf, isDiskName } from '../../../protocol/share/filesystem.js';
import { mountsBeneath } from '../../../protocol/share/mount-table.js';
import type { FileInfo } from './entries.js';
import { infoOf, localInfo } from './local-files.js';
import { Source } from './source.js';

/** The session and the keyboard get their turn this often. */
const TURN_MS = 2;

let turnEnds = 0;
let pause: Promise<void> | undefined;

function nextTurn(): Promise<void> | undefined {
  if (performance.now() < turnEnds) return undefined;
  return (pause ??= setImmediate().then(() => {
    pause = undefined;
    turnEnds = performance.now() + TURN_MS;
  }));
}

/** Whether a path and all beneath it is known to be on disks of this host. */
export async function isOnDisk(path: string): Promise<boolean> {
  const real = await exactRealPath(path).catch(ignore);
  if (real === undefined || !(await filesystemOf(real).catch(ignore))?.local) return false;
  return mountsBeneath(real).every(({ type }) => isDiskName(type));
}

export async function quickInfo(path: string, onDisk: boolean): Promise<FileInfo> {
  if (!onDisk) return localInfo(path);
  await nextTurn();
  return infoOf(path, lstatSync(exactPath(path), { bigint: true }));
}

/** A file up to this size is read whole, ahead of its turn. */
export const SMALL_FILE_BYTES = 64 * 1024;

export interface SmallFile {
  mtime: number;
  data: Buffer;
}

/** Undefined for a file that is not small, or that changes meanwhile. */
export async function readSmallFile(path: string, onDisk: boolean): Promise<SmallFile | undefined> {
  if (!onDisk) return readInThreads(path);
  await nextTurn();
  const file = openSync(exactPath(path), 'r');
  try {
    const { size, mtime, stamp } = infoOf(path, fstatSync(file, { bigint: true }));
    if (size > SMALL_FILE_BYTES) return undefined;
    const data = Buffer.allocUnsafe(size);
    const isWhole = readSync(file, data) === size && infoOf(path, fstatSync(file, { bigint: true })).stamp === stamp;
    return isWhole ? { mtime, data } : undefined;
  } finally {
    closeSync(file);
  }
}

async function readInThreads(path: string): Promise<SmallFile | undefined> {
  const source = await Source.open(path);
  try {
    if (source.info.size > SMALL_FILE_BYTES) return undefined;
    const pieces: Buffer[] = [];
    for await (const piece of source.read()) pieces.push(piece);
    return (await source.isUntouched()) ? { mtime: source.info.mtime, data: Buffer.concat(pieces) } : undefined;
  } finally {
    await source.close();
  }
}
