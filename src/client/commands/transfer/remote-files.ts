import { posix } from 'node:path';
import { FakeCmdError } from '../../../common/errors.js';
import { matchesWildcard } from '../../../common/wildcard.js';
import { MAX_ENTRIES, parseStatLines, tooManyFiles, type Entry, type FileInfo, meansContents } from './entries.js';

export function unexpected(name: string): FakeCmdError {
  return new FakeCmdError(
    'failed',
    `the server sent a name that was not asked for, ${JSON.stringify(name.slice(0, 200))}, so nothing was copied`,
  );
}

/** One thing that an operand names, with all beneath it. Its entries' paths are relative to it: its own is `.`. */
export interface RemoteTree {
  /** What it is called here. `.` if only its contents are meant, and undefined for `~`, whose name only the server knows. */
  name: string | undefined;
  entries: Entry[];
}

/**
 * Each name must match the operand, or lie in a listed folder that does. Otherwise a hostile server could use `..` or a
 * symbolic link to write anywhere on this host.
 */
export function parseListing(operand: string, listing: string): RemoteTree[] {
  const asked = posix.basename(operand);
  const parts = listing.split('\0');
  const trees: RemoteTree[] = [];
  for (let at = 0; at + 2 < parts.length; at += 2) {
    const top = parts[at] ?? '';
    const given = posix.basename(top);
    // With a final slash a link is followed, so the server's name for it may be another.
    let name: string | undefined = operand.endsWith('/') ? asked : given;
    if (meansContents(operand)) name = '.';
    else if (/^~\/*$/.test(operand)) name = undefined;
    else if (!isPlainName(name) || !matchesWildcard(asked, name)) throw unexpected(given);
    const entries = checkedEntries(top, parseStatLines(parts[at + 1] ?? ''));
    if (name === '.' && entries[0]?.kind !== 'folder') throw unexpected(given);
    trees.push({ name, entries });
  }
  return trees;
}

export function isPlainName(name: string): boolean {
  return !['', '.', '..'].includes(name);
}

function checkedEntries(top: string, listed: FileInfo[]): Entry[] {
  if (listed.length > MAX_ENTRIES) throw tooManyFiles();
  const prefix = top === '/' ? '.' : `./${posix.basename(top)}`;
  const kinds = new Map<string, Entry['kind']>();
  return listed.map((entry) => {
    const path = entry.path === './' ? '' : entry.path.slice(prefix.length);
    const cut = path.lastIndexOf('/');
    const inFolder =
      path === '' || (cut >= 0 && kinds.get(path.slice(0, cut)) === 'folder' && isPlainName(path.slice(cut + 1)));
    if (!entry.path.startsWith(prefix) || !inFolder || kinds.has(path)) throw unexpected(entry.path);
    kinds.set(path, entry.kind);
    return { ...entry, path: path.slice(1) || '.', source: top.slice(1) + path };
  });
}

/** Parses sha256sum's output. GNU escapes a name's newline and busybox does not, so such a name may be missing. */
export function parseSums(output: string): Map<string, string | undefined> {
  const unescape = (name: string): string =>
    name.replace(/\\(.)/g, (_, char: string) => ({ n: '\n', r: '\r' })[char] ?? char);
  return new Map(
    output.split('\n').map((line) => {
      const [, escaped, digest, name = ''] = /^(\\?)([0-9a-f]{64}) [ *]([^]*)$/.exec(line) ?? [];
      return [escaped ? unescape(name) : name, digest];
    }),
  );
}
