import type { Hash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { mapAhead } from '../../../common/map-ahead.js';
import { OWNERS_RIGHTS, type Entry } from './entries.js';
import { type Extent, findExtents, zeros } from './holes.js';
import { FILES_AT_ONCE, linkTarget } from './local-files.js';
import { SMALL_FILE_BYTES, readSmallFile, type SmallFile } from './local-disk.js';
import { Source } from './source.js';
import { nameList } from './exchange.js';
import type { Progress } from './progress.js';
import { END_OF_ARCHIVE, header, memberOf, padding } from './tar-writer.js';

const OWNER_READS = 0o400;

export interface Sending {
  /** Files that are on the server already, and in `hash`. */
  resumed: Set<Entry>;
  /** For each file that is to be a hard link, the file that it links to. */
  originals: Map<Entry, Entry>;
  /** One hash over the contents of all files, in order. */
  hash: Hash;
  progress: Progress;
  /** The server can write sparse files. */
  keepsHoles: boolean;
  /** Gets the files that were saved again while they were read. They are sent, and must not be delivered. */
  changed: Set<Entry>;
  signal: AbortSignal;
}

/** The server has to be able to fill a folder and to verify a file. */
export function stagedMode({ kind, mode }: Entry): number {
  return mode | (kind === 'folder' ? OWNERS_RIGHTS : OWNER_READS);
}

const isSmall = ({ kind, size, sparse }: Entry): boolean => kind === 'file' && size <= SMALL_FILE_BYTES && !sparse;
const stagedName = ({ path }: Entry): string => `tree/${path}`;

/** The input of the step `put: unpack`. */
export async function* treeArchive(entries: Entry[], sending: Sending): AsyncGenerator<Buffer> {
  const { resumed, originals, hash, progress } = sending;
  const hashed = [...resumed];
  const toSend = entries.filter((entry) => entry.path !== '.' && !resumed.has(entry));
  const prepared = mapAhead(toSend, FILES_AT_ONCE, async (entry) => ({
    entry,
    small: isSmall(entry) && !originals.has(entry) ? await readSmallFile(entry.source, !!entry.onDisk) : undefined,
  }));
  for await (const { entry, small } of prepared) {
    const member = { name: stagedName(entry), mode: stagedMode(entry), mtime: entry.mtime };
    const original = originals.get(entry);
    if (entry.kind === 'folder') yield header({ ...member, type: 'folder' });
    else if (entry.kind === 'link') yield header({ ...member, type: 'link', target: await linkTarget(entry.source) });
    else if (original) {
      yield header({ ...member, type: 'hardLink', target: stagedName(original) });
      progress.total -= entry.size;
      if (sending.changed.has(original)) sending.changed.add(entry);
    } else {
      if (small) yield smallFileMember(entry, small, sending);
      else yield* fileMember(entry, sending);
      hashed.push(entry);
    }
  }
  const unreadable = hashed.filter((entry) => stagedMode(entry) !== entry.mode);
  // The tar of busybox does not set the time of a link.
  const links = entries.filter(({ kind }) => kind === 'link');
  yield memberOf('files', nameList(hashed.map(stagedName)));
  yield memberOf('modes', nameList(unreadable.flatMap((entry) => [entry.mode.toString(8), stagedName(entry)])));
  yield memberOf('link-times', nameList(links.flatMap((entry) => [`@${entry.mtime}`, stagedName(entry)])));
  yield memberOf('places', nameList(entries.map(({ path }) => `./${path}`)));
  yield memberOf('sum', Buffer.from(`${hash.digest('hex')}\n`));
  yield END_OF_ARCHIVE;
  progress.phase = 'verifying';
}

function smallFileMember(entry: Entry, { mtime, data }: SmallFile, { hash, progress }: Sending): Buffer {
  const size = data.length;
  hash.update(data);
  progress.moved += size;
  return Buffer.concat([
    header({ name: stagedName(entry), type: 'file', mode: stagedMode(entry), size, mtime }),
    data,
    padding(size),
  ]);
}

async function* fileMember(entry: Entry, sending: Sending): AsyncGenerator<Buffer> {
  const { hash, progress, keepsHoles, changed, signal } = sending;
  const source = await Source.open(entry.source);
  try {
    const { size, mtime, sparse } = source.info;
    const found: Extent[] = sparse && keepsHoles ? await findExtents(source.read(), signal) : [[0, size]];
    const stored = found.reduce((sum, [start, end]) => sum + end - start, 0);
    // An empty last extent tells tar where the file ends.
    const extents: Extent[] = [...found, [size, size]];
    const member = { name: stagedName(entry), mode: stagedMode(entry), size: stored, mtime };
    yield header(
      stored < size ? { ...member, type: 'sparse', layout: { size, extents } } : { ...member, type: 'file' },
    );
    const before = hash.copy();
    let position = 0;
    for (const extent of extents) {
      for (const piece of zeros(extent[0] - position)) {
        hash.update(piece);
        progress.moved += piece.length;
        // A hole can take minutes to hash, during which the session has to go on.
        await setImmediate(undefined, { signal });
      }
      yield* progress.counting(source.read(extent, hash));
      position = extent[1];
    }
    yield padding(stored);
    if (!(await source.wasReadWhole(before, hash))) changed.add(entry);
  } finally {
    await source.close();
  }
}
