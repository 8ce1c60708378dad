import type { Hash } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { lstat, open, readlink, type FileHandle } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { matchesWildcard } from '../../../common/wildcard.js';
import { exactNames, exactPath, exactRealPath } from '../../../common/exact-system.js';
import { decodeBytes } from '../../../common/raw-bytes.js';
import { expandHome } from '../../../common/account.js';
import { IS_WINDOWS, foldName, modeFromWindows, withSlashes } from '../../../common/platform.js';
import { fileInfo, type FileInfo, meansContents } from './entries.js';

const READ_BYTES = 256 * 1024;
/** Each call on a file waits for a thread, and perhaps for a network, so calls on this many files overlap. */
export const FILES_AT_ONCE = 32;

export interface LocalSource {
  path: string;
  /** What it is called in a destination folder: `.` if only its contents go there. */
  name: string;
}

/** At the prompt no shell has expanded `~`. */
export function localPath(text: string): string {
  return resolve(expandHome(withSlashes(text)));
}

/** As the system reads a path: `link/..` is the folder above the link's target. */
export async function physicalPath(text: string): Promise<string> {
  const [, upToDots, rest = ''] = /^((?:[^]*\/)?\.\.)(\/[^]*)?$/.exec(expandHome(text)) ?? [];
  if (upToDots !== undefined) return resolve(await exactRealPath(upToDots), `.${rest}`);
  return isAbsolute(expandHome(text)) ? localPath(text) : resolve(await exactRealPath('.'), text);
}

/** What an operand names. Wildcards count only where nothing has that very name. */
export async function expandLocal(written: string): Promise<LocalSource[]> {
  const operand = withSlashes(written);
  const path = await physicalPath(operand);
  // The root of a drive has no name.
  const contents = meansContents(operand) || basename(path) === '';
  // A final slash makes the system follow a link, as it does for cp.
  const slash = contents || operand.endsWith('/') ? '/' : '';
  if (await lstat(exactPath(path + slash)).catch(ignore))
    return [{ path: path + slash, name: contents ? '.' : basename(path) }];
  const names = contents ? [] : await exactNames(exactPath(dirname(path))).catch(() => []);
  const matches: LocalSource[] = [];
  const compared = (name: string): string => (IS_WINDOWS ? foldName(name).normalize() : name);
  for (const name of names.sort()) {
    const match = join(dirname(path), name) + slash;
    if (matchesWildcard(compared(basename(path)), compared(name)) && (await lstat(exactPath(match)).catch(ignore)))
      matches.push({ path: match, name });
  }
  if (matches.length === 0) throw new FakeCmdError('not-found', `there is no ${written} here`);
  return matches;
}

/** Big integers, since an inode number may not fit a double. */
export function infoOf(path: string, { mode, size, mtimeNs, ctimeNs, nlink, dev, ino, blocks }: BigIntStats): FileInfo {
  const second = 1_000_000_000n;
  const mtime = Number(mtimeNs / second) - Number(mtimeNs % second < 0n);
  return fileInfo(path, {
    mode: Number(mode),
    size: Number(size),
    room: 512 * Number(blocks),
    mtime,
    links: Number(nlink),
    inode: `${dev}:${ino}`,
    times: [String(mtimeNs), String(ctimeNs)],
  });
}

export async function localInfo(path: string): Promise<FileInfo> {
  return infoOf(path, await lstat(exactPath(path), { bigint: true }));
}

/** The mode that a file or folder of this host gets on the server. */
export async function modeToSend(source: string, kind: FileInfo['kind'], mode: number): Promise<number> {
  if (!IS_WINDOWS || kind === 'link' || kind === 'other') return mode;
  if (kind === 'folder') return modeFromWindows(kind, mode);
  const file = await open(exactPath(source));
  const { buffer } = await file.read(Buffer.alloc(4)).finally(() => file.close());
  return modeFromWindows(kind, mode, buffer.toString('latin1'));
}

export async function linkTarget(source: string): Promise<string> {
  return withSlashes(decodeBytes(await readlink(exactPath(source), 'buffer')));
}

/** The bytes of an open file from `start` to `end`, which are also added to `hash`. A file that has shrunk is an error. */
export async function* readOpenRange(
  file: FileHandle,
  name: string,
  [start, end]: [number, number],
  hash?: Hash,
): AsyncGenerator<Buffer> {
  for (let position = start; position < end;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(Math.min(READ_BYTES, end - position)), {
      position,
    });
    if (bytesRead === 0) throw new FakeCmdError('failed', `${name} became shorter while it was being copied`);
    position += bytesRead;
    hash?.update(buffer.subarray(0, bytesRead));
    yield buffer.subarray(0, bytesRead);
  }
}

export async function* readRange(path: string, start: number, end: number, hash?: Hash): AsyncGenerator<Buffer> {
  const file = await open(exactPath(path));
  try {
    yield* readOpenRange(file, path, [start, end], hash);
  } finally {
    await file.close();
  }
}

export async function hashStart(path: string, bytes: number, hash: Hash, signal: AbortSignal): Promise<void> {
  for await (const _data of readRange(path, 0, bytes, hash)) signal.throwIfAborted();
}

export async function writeAt(file: FileHandle, position: number, data: Buffer): Promise<void> {
  for (let done = 0; done < data.length;)
    done += (await file.write(data, done, data.length - done, position + done)).bytesWritten;
}
