import { createHash, randomBytes } from 'node:crypto';
import { FakeCmdError } from '../../../common/errors.js';

/** What `lstat` says of a path. Paths and link targets hold their exact bytes, as raw-bytes.ts has it. */
export interface FileInfo {
  path: string;
  kind: 'file' | 'folder' | 'link' | 'other';
  /** 0 for all but files. */
  size: number;
  /** It takes less room than its size, so it may have holes. */
  sparse: boolean;
  /** Whole seconds. */
  mtime: number;
  /** Without the set-id bits, which are not copied. */
  mode: number;
  /** The set-id and sticky bits, which a folder keeps when another is merged into it. */
  special: number;
  /** Device and inode number, if it is no folder and has several names. */
  inode: string | undefined;
  /** Its inode number, size and times, of which at least one changes when it is written. */
  stamp: string;
  /** Its filesystem has kept a fraction of a second for its last change. */
  isFine: boolean;
  /** Its `mtime` has no such fraction, as that of a copy has none. */
  isWholeSecond: boolean;
}

/** What `stat` has given, here or on the server. */
interface StatFields {
  mode: number;
  size: number;
  mtime: number;
  links: number;
  /** `DEVICE:NUMBER`. */
  inode?: string;
  room?: number;
  /** The time of the last write and of the last change, as nanoseconds or as `2001-02-03 04:05:06.123456789 +0100`. */
  times?: [modified: string, changed: string];
}

/** One thing to copy. `path` is relative to the destination folder, with `/` between its parts; that folder's is `.`. */
export interface Entry extends FileInfo {
  /** Absolute. On the server it lacks the leading slash. */
  source: string;
  /** The source is on a disk of this host. */
  onDisk?: boolean;
}

export const MAX_ENTRIES = 1_000_000;
/** A part of a smaller file is not worth a round trip to resume. */
export const RESUMABLE_BYTES = 2 ** 20;
/** A folder has to be open to its owner for as long as it is being filled. */
export const OWNERS_RIGHTS = 0o700;
/** A smaller file may lie within its inode, and so take no room at all. */
const SMALLEST_HOLE = 4096;
/** Linux's clock for files moves at least each 10 ms, and Windows's each 16 ms. */
export const FINE_TICK_MS = 20;
/** FAT keeps every other second. */
const COARSE_TICK_MS = 2100;
const NO_FRACTION = '000000000';
const WHOLE_SECOND = /(?:0{9}|:\d\d)(?: |$)/;
export const STAGING_PREFIX = '.fake-cmd-part-';

const KINDS: Record<number, FileInfo['kind']> = { 0o100000: 'file', 0o040000: 'folder', 0o120000: 'link' };

export function fileInfo(
  path: string,
  {
    mode,
    size,
    mtime,
    links,
    inode = '',
    room = size,
    times: [modified, changed] = [NO_FRACTION, NO_FRACTION],
  }: StatFields,
): FileInfo {
  const kind = KINDS[mode & 0o170000] ?? 'other';
  return {
    path,
    kind,
    size: kind === 'file' ? size : 0,
    sparse: kind === 'file' && size - room >= SMALLEST_HOLE,
    mtime,
    mode: mode & 0o1777,
    special: mode & 0o7000,
    inode: kind !== 'folder' && links > 1 ? inode : undefined,
    // The device is left out, since its number may change with each mount.
    // `join` makes one string, where `+` would keep all the parts.
    stamp: [inode.slice(inode.indexOf(':') + 1), size, modified, changed].join(),
    isFine: !WHOLE_SECOND.test(changed),
    isWholeSecond: WHOLE_SECOND.test(modified),
  };
}

/** For how long after a write another one may leave the stamp as it is. */
export function tickOf({ isFine }: FileInfo): number {
  return isFine ? FINE_TICK_MS : COARSE_TICK_MS;
}

const STAT_LINE =
  /^([0-9a-f]{1,8})(?:,(\d+),(\d+:\d+))?(?:,(\d+)x(\d+))?(?:,([^,]{1,60}),([^,]{1,60}),)? (\d{1,15}) (-?\d{1,12}) ([^]+)$/;

export function parseStatLines(text: string): FileInfo[] {
  const lines = text.split('//\n');
  if (lines.pop() !== '') throw new FakeCmdError('failed', "the server's list of files is cut short");
  return lines.map((line) => {
    const [, mode, links, inode, blocks, blockSize, modified, changed, size, mtime, path] = STAT_LINE.exec(line) ?? [];
    if (!mode || !path)
      throw new FakeCmdError(
        'failed',
        `the server's list of files has a bad line: ${JSON.stringify(line.slice(0, 200))}`,
      );
    return fileInfo(path, {
      mode: parseInt(mode, 16),
      size: Number(size),
      mtime: Number(mtime),
      links: Number(links),
      inode,
      room: blocks === undefined ? undefined : Number(blocks) * Number(blockSize),
      times: modified && changed ? [modified, changed] : undefined,
    });
  });
}

export function tooManyFiles(): FakeCmdError {
  return new FakeCmdError('failed', `there are over ${MAX_ENTRIES} files\nCopy their folders one by one.`);
}

export function childPath(folder: string, name: string): string {
  return folder === '.' ? name : `${folder}/${name}`;
}

/** The entries of a source that is called `name` at the destination. Their paths were relative to it, its own being `.`. */
export function placedAs(name: string, entries: Entry[]): Entry[] {
  if (name === '.') return entries;
  return entries.map((entry) => ({ ...entry, path: entry.path === '.' ? name : `${name}/${entry.path}` }));
}

export function parentPath(path: string): string {
  return path.includes('/') ? path.slice(0, path.lastIndexOf('/')) : '.';
}

/** Maps each hard link, or file named twice, to the first entry for the same file. */
export function findOriginals(entries: Entry[]): Map<Entry, Entry> {
  const firsts = new Map<string, Entry>();
  const originals = new Map<Entry, Entry>();
  for (const entry of entries) {
    if (entry.kind === 'folder') continue;
    // The size and time guard against a filesystem that invents inode numbers.
    const key = entry.inode ? `${entry.inode} ${entry.kind} ${entry.size} ${entry.mtime}` : `/${entry.source}`;
    const first = firsts.get(key);
    if (first) originals.set(entry, first);
    else firsts.set(key, entry);
  }
  return originals;
}

/** Why an entry can't replace what is at its destination, if it can't. As with cp, a link to a folder is no folder. */
export function whyBlocked(entry: FileInfo, present: FileInfo['kind'] | undefined): string | undefined {
  if (present === undefined || (entry.kind === 'folder') === (present === 'folder')) return undefined;
  return `a ${present === 'other' ? 'special file' : present} is in the way of this ${entry.kind}; remove it, or copy to another place`;
}

/** Unfinished work waits in `outer/attempt`, in the destination folder. */
export interface StagingNames {
  /** A hash of the operands, so that a second attempt finds the work of the first. */
  outer: string;
  /** A hash of the files' names, sizes and times. Work that was staged under another is dropped. */
  digest: string;
  /** The format, the digest, and a random part: no two attempts write in one folder. */
  attempt: string;
}

/** `outer` and `digest` are as in format 1, whose one folder was `v1-DIGEST`. */
export function stagingNames(asked: string[], entries: Entry[]): StagingNames {
  const digestOf = (value: unknown): string =>
    createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
  const digest = digestOf(
    entries
      .filter(({ kind }) => kind !== 'folder')
      .map(({ path, kind, size, mtime, mode, source }) => ({ path, kind, size, mtime, mode, source })),
  );
  return {
    outer: STAGING_PREFIX + digestOf(asked),
    digest,
    attempt: `v2-${digest}-${randomBytes(6).toString('hex')}`,
  };
}

/** Whether a source stands for what a folder holds, as `dir/.` does for cp. */
export function meansContents(operand: string): boolean {
  return /(^|\/)\.\.?\/*$|^\/+$/.test(operand);
}
