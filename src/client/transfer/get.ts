import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { appendFile, copyFile, open, stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import tar from 'tar-stream';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { RESUMABLE_BYTES, stagingNames, type Entry } from './entries.js';
import { hashOfStart, localPath } from './local-files.js';
import { listRemote, type RemoteEntry } from './remote-files.js';
import { Staging } from './staging.js';
import { Mismatch, refuseSameNames, type Transfer } from './transfer.js';

const PACK = ': get; cd / && xargs -0 tar cf -';
/** Prints a sum for each name, in order. A file that can't be read gets none, so names are matched up by the client. */
const SUM = ': get; cd / && xargs -0 sha256sum';
/** $1 a file, $2 how many bytes to skip, $3 where to stop. */
const REST = ': get; tail -c "+$(($2 + 1))" "/$1" | head -c "$(($3 - $2))"';
const SUM_OF_START = ': get; head -c "$2" "/$1" | sha256sum';

/** What has arrived of the entry with that index. */
interface Arrivals {
  files: Map<number, { size: number; digest: string }>;
  links: Map<number, string>;
}

export async function get(transfer: Transfer, operands: string[], destination: string): Promise<Entry[]> {
  const { far, progress } = transfer;
  const trees = (await Promise.all(operands.map((operand) => listRemote(far, operand)))).flat();
  const target = localPath(destination);
  const into = (await stat(target).catch(ignore))?.isDirectory() ?? false;
  if (!into && (trees.length > 1 || destination.endsWith('/')))
    throw new FakeCmdError('not-found', `there is no folder ${destination} here`);
  const folder = into ? target : dirname(target);
  if (!(await stat(folder).catch(ignore))?.isDirectory())
    throw new FakeCmdError('not-found', `there is no folder ${dirname(destination)} here`);
  const names = trees.map(({ name }) => (into ? name : basename(target)));
  if (names.includes(undefined))
    throw new FakeCmdError(
      'usage',
      'a folder given as . or ~ has no name here\nName it, or copy it to a folder that does not exist yet.',
    );
  refuseSameNames(names);
  const entries = transfer.accept(
    trees.flatMap((tree, index) => tree.entries.map((entry) => ({ ...entry, path: names[index] + entry.path }))),
  );

  const staging = await Staging.open(folder, stagingNames([...operands, target], entries));
  const arrivals: Arrivals = { files: new Map(), links: new Map() };
  await finishStaged(transfer, entries, staging, arrivals);
  progress.phase = undefined;
  const complaint = await fetchMissing(transfer, entries, staging, arrivals);
  progress.phase = 'verifying';
  const ready = new Set([...arrivals.links.keys(), ...(await verified(transfer, entries, arrivals))]);
  await staging.commit(entries, ready, arrivals.links);
  const failed = entries.filter(({ kind }, index) => kind !== 'folder' && !ready.has(index));
  if (failed.length === 0) return entries;
  const examples = failed.slice(0, 10).map(({ source }) => `  /${source}`);
  throw new Mismatch(
    [`${failed.length} could not be read, or changed meanwhile, and were not copied:`, ...examples, complaint]
      .join('\n')
      .trim(),
  );
}

async function finishStaged(
  { far, progress }: Transfer,
  entries: RemoteEntry[],
  staging: Staging,
  { files }: Arrivals,
): Promise<void> {
  for (const [index, have] of await staging.survey()) {
    const entry = entries[index];
    if (entry?.kind !== 'file' || have > entry.size || have < Math.min(entry.size, RESUMABLE_BYTES)) continue;
    progress.phase = 'checking what an earlier try has fetched';
    const hash = await hashOfStart(staging.pathOf(index), have, far.signal);
    progress.resumed += have;
    progress.phase = undefined;
    let size = have;
    const onOutput = async (data: Buffer): Promise<void> => {
      await appendFile(staging.pathOf(index), data);
      hash.update(data);
      size += data.length;
      progress.moved += data.length;
    };
    if (have < entry.size)
      await far.run({ script: REST, args: [entry.source, String(have), String(entry.size)], onOutput });
    files.set(index, { size, digest: hash.digest('hex') });
  }
}

function nameList(entries: RemoteEntry[]): Readable {
  return Readable.from([Buffer.from(entries.map(({ source }) => `./${source}\0`).join(''))]);
}

/** Fetches all the rest as one stream, and resolves with what tar complained of. */
async function fetchMissing(
  transfer: Transfer,
  entries: RemoteEntry[],
  staging: Staging,
  arrivals: Arrivals,
): Promise<string> {
  const missing = [...entries.entries()].filter(([index, { kind }]) => kind !== 'folder' && !arrivals.files.has(index));
  if (missing.length === 0) return '';
  const bytes = new PassThrough({ highWaterMark: 2 ** 20 });
  const archive = bytes.pipe(tar.extract());
  const unpacking = unpack(
    transfer,
    archive,
    new Map(missing.map(([index, { source }]) => [source, index])),
    entries,
    staging,
    arrivals,
  );
  const onOutput = async (data: Buffer): Promise<void> =>
    void (bytes.write(data) || (await Promise.race([once(bytes, 'drain'), unpacking])));
  const fetching = transfer.far.run({
    script: PACK,
    input: nameList(missing.map(([, entry]) => entry)),
    onOutput,
    mayFail: true,
  });
  const [fetched, unpacked] = await Promise.allSettled([fetching.finally(() => bytes.end()), unpacking]);
  if (fetched.status === 'rejected') throw fetched.reason;
  if (unpacked.status === 'rejected') throw unpacked.reason;
  return fetched.value.complaint;
}

async function unpack(
  { progress }: Transfer,
  archive: tar.Extract,
  wanted: Map<string, number>,
  entries: RemoteEntry[],
  staging: Staging,
  { files, links }: Arrivals,
): Promise<void> {
  const indexOf = (name: string): number => wanted.get(name.replace(/^\.\//, '')) ?? -1;
  for await (const member of archive) {
    const { name, type, linkname } = member.header;
    const index = indexOf(name);
    const kind = entries[index]?.kind;
    const twin = type === 'link' ? files.get(indexOf(linkname ?? '')) : undefined;
    if (kind === 'link' && type === 'symlink') links.set(index, linkname ?? '');
    if (kind === 'file' && twin)
      await copyFile(staging.pathOf(indexOf(linkname ?? '')), staging.pathOf(index)).then(() => files.set(index, twin));
    if (kind !== 'file' || type !== 'file') {
      member.resume();
      continue;
    }
    const [file, hash] = [await open(staging.pathOf(index), 'w', 0o600), createHash('sha256')];
    try {
      for await (const data of member as AsyncIterable<Buffer>) {
        await file.appendFile(data);
        hash.update(data);
        progress.moved += data.length;
      }
    } finally {
      await file.close();
    }
    files.set(index, { size: member.header.size ?? 0, digest: hash.digest('hex') });
  }
}

/** The files whose bytes are the server's. One that has only grown since, as a log does, counts. */
async function verified({ far }: Transfer, entries: RemoteEntry[], { files }: Arrivals): Promise<number[]> {
  if (files.size === 0) return [];
  const { output } = await far.run({
    script: SUM,
    input: nameList(entries.filter((_, index) => files.has(index))),
    mayFail: true,
  });
  const unescape = (name: string): string =>
    name.replace(/\\(.)/g, (_, char: string) => ({ n: '\n', r: '\r' })[char] ?? char);
  const sums = new Map(
    [...output.matchAll(/^(\\?)([0-9a-f]{64}) [ *]\.\/([^\n]*)/gm)].map(([, escaped, digest, name = '']) => [
      escaped ? unescape(name) : name,
      digest,
    ]),
  );
  const good: number[] = [];
  for (const [index, { size, digest }] of files) {
    const source = entries[index]?.source ?? '';
    const same =
      sums.get(source) === digest ||
      (await far.run({ script: SUM_OF_START, args: [source, String(size)] })).output.startsWith(digest);
    if (same) good.push(index);
  }
  return good;
}
