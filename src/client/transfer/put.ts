import { createHash, type Hash } from 'node:crypto';
import { readlink } from 'node:fs/promises';
import { basename, posix } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tar from 'tar-stream';
import { FakeCmdError } from '../../protocol/errors.js';
import { shellWord } from '../../protocol/job/spec.js';
import { RESUMABLE_BYTES, parseStatLines, stagingNames, type Entry } from './entries.js';
import { expandLocal, hashOfStart, readRange, walk, type LocalEntry } from './local-files.js';
import { APPEND, LOCATE, MISMATCH, SURVEY, UNPACK } from './put-scripts.js';
import { Mismatch, refuseSameNames, type Transfer } from './transfer.js';

/** A folder has to be open to its owner for as long as it is being filled and moved. */
const OWNERS_RIGHTS = 0o700;

export async function put(transfer: Transfer, operands: string[], destination: string): Promise<Entry[]> {
  const { far, progress } = transfer;
  const sources = (await Promise.all(operands.map(expandLocal))).flat();
  const [how, target = ''] = (await far.run({ script: LOCATE, args: [destination] })).output.split('\0');
  if (how === 'as' && (sources.length > 1 || destination.endsWith('/')))
    throw new FakeCmdError('not-found', `there is no folder ${destination} on the server`);
  const folder = how === 'as' ? posix.dirname(target) : target;
  const names = sources.map((source) => (how === 'as' ? posix.basename(target) : basename(source)));
  refuseSameNames(names);
  const found: LocalEntry[] = [];
  for (const [index, source] of sources.entries()) await walk(source, names[index] ?? '', found);
  const entries = transfer.accept(found);

  const staging = stagingNames([...sources, ...names], entries);
  const stage = posix.join(folder, ...staging);
  const left = parseStatLines((await far.run({ script: SURVEY, args: [folder, ...staging] })).output);
  const hashes = await finishStaged(
    transfer,
    entries,
    new Map(left.map((entry) => [entry.path.slice(2), entry])),
    stage,
  );
  progress.phase = undefined;
  const archive = tar.pack();
  fillArchive(transfer, archive, entries, hashes).catch((error: Error) => archive.destroy(error));
  const { status, complaint } = await far.run({
    script: UNPACK,
    args: [stage, folder],
    input: Readable.from(archive),
    mayFail: true,
  });
  if (status === MISMATCH)
    throw new Mismatch(`what arrived differs from what was sent, so nothing was changed\n${complaint}`);
  if (status !== 0) throw new FakeCmdError('failed', `on the server: ${complaint}`);
  return entries;
}

/** Completes the files that an earlier try began, and gives the hash of each that need not be sent again. */
async function finishStaged(
  { far, progress }: Transfer,
  entries: LocalEntry[],
  staged: Map<string, Entry>,
  stage: string,
): Promise<Map<Entry, Hash>> {
  const hashes = new Map<Entry, Hash>();
  for (const entry of entries) {
    const part = entry.kind === 'file' ? staged.get(entry.path) : undefined;
    const whole = part?.size === entry.size && part.mtime === entry.mtime && part.mode === entry.mode;
    if (!part || (!whole && (part.size < RESUMABLE_BYTES || part.size > entry.size))) continue;
    progress.phase = 'checking what an earlier try has sent';
    const hash = await hashOfStart(entry.source, part.size, far.signal);
    hashes.set(entry, hash);
    progress.resumed += part.size;
    if (whole) continue;
    progress.phase = undefined;
    const input = Readable.from(counted(readRange(entry.source, part.size, entry.size, hash), progress));
    await far.run({
      script: APPEND,
      args: [`${stage}/tree/${entry.path}`, entry.mode.toString(8), String(entry.mtime)],
      input,
    });
  }
  return hashes;
}

async function* counted(source: AsyncIterable<Buffer>, progress: Transfer['progress']): AsyncGenerator<Buffer> {
  for await (const data of source) {
    yield data;
    progress.moved += data.length;
  }
}

async function fillArchive(
  { progress }: Transfer,
  archive: tar.Pack,
  entries: LocalEntry[],
  hashes: Map<Entry, Hash>,
): Promise<void> {
  const sums: string[] = [];
  const modes: string[] = [];
  for (const entry of entries) {
    const { kind, path, source, size, mode } = entry;
    const header = { name: `tree/${path}`, mode, mtime: new Date(Math.max(entry.mtime, 0) * 1000) };
    if (kind === 'link') archive.entry({ ...header, type: 'symlink', linkname: await readlink(source) });
    if (kind === 'folder') archive.entry({ ...header, type: 'directory', mode: mode | OWNERS_RIGHTS });
    if (kind === 'folder' && ~mode & OWNERS_RIGHTS)
      modes.unshift(`chmod ${mode.toString(8)} ${shellWord(`./${path}`)}\n`);
    if (kind !== 'file') continue;
    const hash = hashes.get(entry) ?? createHash('sha256');
    if (!hashes.has(entry))
      await pipeline(counted(readRange(source, 0, size, hash), progress), archive.entry({ ...header, size }));
    sums.push(sumLine(hash.digest('hex'), `./${path}`));
  }
  archive.entry({ name: 'sums' }, sums.join(''));
  archive.entry({ name: 'modes' }, modes.join(''));
  archive.finalize();
  progress.phase = 'verifying';
}

/** As sha256sum writes one. */
function sumLine(digest: string, path: string): string {
  const escaped = path.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
  return `${escaped === path ? '' : '\\'}${digest}  ${escaped}\n`;
}
