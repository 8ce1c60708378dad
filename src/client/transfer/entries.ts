import { createHash } from 'node:crypto';
import { FakeCmdError } from '../../protocol/errors.js';

/** One thing to copy. `path` is relative to the destination folder, with `/` between its parts. */
export interface Entry {
  path: string;
  kind: 'file' | 'folder' | 'link' | 'other';
  /** 0 for all but files. */
  size: number;
  /** Whole seconds. */
  mtime: number;
  mode: number;
}

/** A line for each path, ended by what no path can hold. */
export const STAT_FORMAT = '%f %s %Y %n//';
export const MOST_ENTRIES = 1_000_000;
/** A part of a smaller file is not worth a round trip to resume. */
export const RESUMABLE_BYTES = 2 ** 20;

const KINDS: Record<number, Entry['kind']> = { 0o100000: 'file', 0o040000: 'folder', 0o120000: 'link' };

/** Set-id bits are not copied. */
export function entryOf(path: string, mode: number, size: number, mtime: number): Entry {
  const kind = KINDS[mode & 0o170000] ?? 'other';
  return { path, kind, size: kind === 'file' ? size : 0, mtime: Math.floor(mtime), mode: mode & 0o777 };
}

export function parseStatLines(text: string): Entry[] {
  const lines = text.split('//\n');
  if (lines.pop() !== '') throw new FakeCmdError('failed', "the server's list of files is cut short");
  return lines.map((line) => {
    const [, mode, size, mtime, path] = /^([0-9a-f]{1,8}) (\d{1,15}) (-?\d{1,12}) ([^]+)$/.exec(line) ?? [];
    if (!mode || !path)
      throw new FakeCmdError(
        'failed',
        `the server's list of files has a bad line: ${JSON.stringify(line.slice(0, 200))}`,
      );
    return entryOf(path, parseInt(mode, 16), Number(size), Number(mtime));
  });
}

/** Why an entry is left out, if it is. */
export function whyLeftOut({ kind, path }: Entry): string | undefined {
  if (path.includes('\ufffd')) return 'its name is not UTF-8';
  return kind === 'other' ? 'it is not a file, a folder or a link' : undefined;
}

/**
 * Where unfinished work waits, in the destination folder. The outer name stands for what was asked and the inner for
 * the format and the files as they were, so a second try finds the first's work, and drops it if the files have changed.
 */
export function stagingNames(asked: string[], entries: Entry[]): [outer: string, inner: string] {
  const digest = (value: unknown): string =>
    createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
  return [`.fake-cmd-part-${digest(asked)}`, `v1-${digest(entries.filter(({ kind }) => kind !== 'folder'))}`];
}

/** For a name with `*` or `?` in it. As in a shell, they don't match a leading dot. */
export function matchesWildcard(pattern: string, name: string): boolean {
  const source = pattern.replace(/\*+|[^]/gu, (piece) =>
    piece[0] === '*' ? '[^]*' : piece === '?' ? '[^]' : `\\u{${piece.codePointAt(0)?.toString(16)}}`,
  );
  return (pattern.startsWith('.') || !name.startsWith('.')) && new RegExp(`^${source}$`, 'u').test(name);
}
