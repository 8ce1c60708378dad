import { createHash, type Hash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { lstat, readdir } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { MOST_ENTRIES, entryOf, matchesWildcard, type Entry } from './entries.js';

const READ_BYTES = 256 * 1024;

export interface LocalEntry extends Entry {
  source: string;
}

/** At the prompt no shell has expanded `~`. */
export function localPath(text: string): string {
  return resolve(text.replace(/^~(?=\/|$)/, homedir()));
}

/** The paths that an operand names. Wildcards count only where nothing has that very name. */
export async function expandLocal(operand: string): Promise<string[]> {
  // A final slash makes the system follow a link, as it does for cp.
  const path = localPath(operand) + (operand.endsWith('/') ? '/' : '');
  if (await lstat(path).catch(ignore)) return [path];
  const names = await readdir(dirname(path)).catch(() => []);
  const matches = names.filter((name) => matchesWildcard(basename(path), name)).sort();
  if (matches.length === 0) throw new FakeCmdError('not-found', `there is no ${operand} here`);
  return matches.map((name) => join(dirname(path), name));
}

/** Adds `source` and all beneath it, each folder before what it holds. Links are not followed. */
export async function walk(source: string, path: string, entries: LocalEntry[]): Promise<void> {
  const stats = path.includes('\ufffd') ? { mode: 0, size: 0, mtimeMs: 0 } : await lstat(source);
  const entry = { ...entryOf(path, stats.mode, stats.size, stats.mtimeMs / 1000), source };
  if (entries.push(entry) > MOST_ENTRIES)
    throw new FakeCmdError('failed', `there are over ${MOST_ENTRIES} files\nCopy their folders one by one.`);
  if (entry.kind !== 'folder') return;
  for (const name of (await readdir(source)).sort()) await walk(join(source, name), `${path}/${name}`, entries);
}

/** The bytes of a file from `start` to `end`, which are also added to `hash`. A file that has shrunk is an error. */
export async function* readRange(path: string, start: number, end: number, hash?: Hash): AsyncGenerator<Buffer> {
  let read = start;
  for await (const data of end > start
    ? createReadStream(path, { start, end: end - 1, highWaterMark: READ_BYTES })
    : []) {
    read += (data as Buffer).length;
    hash?.update(data as Buffer);
    yield data as Buffer;
  }
  if (read < end) throw new FakeCmdError('failed', `${path} became shorter while it was being copied`);
}

export async function hashOfStart(path: string, bytes: number, signal: AbortSignal): Promise<Hash> {
  const hash = createHash('sha256');
  for await (const _data of readRange(path, 0, bytes, hash)) signal.throwIfAborted();
  return hash;
}
