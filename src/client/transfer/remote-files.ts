import { posix } from 'node:path';
import { FakeCmdError } from '../../protocol/errors.js';
import { MOST_ENTRIES, STAT_FORMAT, matchesWildcard, parseStatLines, type Entry } from './entries.js';
import { ABSOLUTE, type FarSide } from './far-side.js';

export interface RemoteEntry extends Entry {
  /** Its absolute path on the server, without the leading slash. */
  source: string;
}

/** $1 an operand. For each thing that it names: its absolute path, a NUL, what `find` shows of it, a NUL. */
const LIST = `: get; p=$1; ${ABSOLUTE}
case $p in */ | */. | */..) cd "$p" && p=$(pwd -P) || exit ;; esac
IFS=; if [ -e "$p" ] || [ -L "$p" ]; then set -- "$p"; else set -- "\${p%/*}"/\${p##*/}; fi
for p; do
  [ -e "$p" ] || [ -L "$p" ] || { echo "there is no $p" >&2; exit 1; }
  cd -P "\${p%/*}/" && printf '%s\\0' "\${PWD%/}/\${p##*/}" && find "./\${p##*/}" -exec stat -c '${STAT_FORMAT}' {} + && printf '\\0' || exit
done`;

function unexpected(name: string): FakeCmdError {
  return new FakeCmdError(
    'failed',
    `the server sent a name that was not asked for, ${JSON.stringify(name.slice(0, 200))}, so nothing was copied`,
  );
}

/** One thing that an operand names, with all beneath it. Its entries' paths are relative to it: its own is empty. */
export interface RemoteTree {
  /** What it is called here. Undefined for `.` and the like, whose name only the server knows. */
  name: string | undefined;
  entries: RemoteEntry[];
}

/** Believes nothing: each name must be one that was asked for, or lie in a folder that is. */
export function parseListing(operand: string, listing: string): RemoteTree[] {
  const asked = posix.basename(operand);
  const parts = listing.split('\0');
  const trees: RemoteTree[] = [];
  for (let at = 0; at + 2 < parts.length; at += 2) {
    const top = parts[at] ?? '';
    const given = posix.basename(top);
    const nameless = ['', '.', '..'].includes(asked) || /^~\/?$/.test(operand);
    // With a final slash a link is followed, so the server's name for it may be another.
    const name = nameless ? undefined : operand.endsWith('/') ? asked : given;
    if (name !== undefined && (!isPlainName(name) || (name !== asked && !matchesWildcard(asked, name))))
      throw unexpected(given);
    trees.push({ name, entries: checkedEntries(top, parseStatLines(parts[at + 1] ?? '')) });
  }
  return trees;
}

function isPlainName(name: string): boolean {
  return !['', '.', '..'].includes(name) && !(process.platform === 'win32' && /[\\:]/.test(name));
}

function checkedEntries(top: string, listed: Entry[]): RemoteEntry[] {
  if (listed.length > MOST_ENTRIES)
    throw new FakeCmdError('failed', `there are over ${MOST_ENTRIES} files\nCopy their folders one by one.`);
  const prefix = `./${posix.basename(top)}`;
  const kinds = new Map<string, Entry['kind']>();
  return listed.map((entry) => {
    const path = entry.path.slice(prefix.length);
    const cut = path.lastIndexOf('/');
    const inFolder =
      path === '' || (cut >= 0 && kinds.get(path.slice(0, cut)) === 'folder' && isPlainName(path.slice(cut + 1)));
    if (!entry.path.startsWith(prefix) || !inFolder || (kinds.has(path) && !path.includes('\ufffd')))
      throw unexpected(entry.path);
    kinds.set(path, entry.kind);
    return { ...entry, path, source: top.slice(1) + path };
  });
}

export async function listRemote(far: FarSide, operand: string): Promise<RemoteTree[]> {
  return parseListing(operand, (await far.run({ script: LIST, args: [operand] })).output);
}
