import { createHash } from 'node:crypto';
import { posix, win32 } from 'node:path';
import { FakeCmdError } from '../../../common/errors.js';
import { STEP_STATUS } from '../../../protocol/messages/transfer-steps.js';
import { IS_WINDOWS } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import { encodeBytes } from '../../../common/raw-bytes.js';
import { RESUMABLE_BYTES, findOriginals, parseStatLines, stagingNames, type Entry, meansContents } from './entries.js';
import { type RemoteRunner, stepFailure } from './remote-runner.js';
import { expandLocal, linkTarget, walk } from './local-files.js';
import { type Sending, stagedMode, treeArchive } from './put-archive.js';
import { byPath, deliver, type RemoteStage } from './put-delivery.js';
import { Source } from './source.js';
import { Mismatch, accept, refuseSameNames, type Transfer } from './transfer.js';

/** Resolves with what was copied. */
export async function put(transfer: Transfer, operands: string[], destination: string): Promise<Entry[]> {
  const { remote, progress } = transfer;
  const sources = (await Promise.all(operands.map(expandLocal))).flat();
  const into = (await remote.run('put: locate', { args: [destination] })).output === 'folder';
  const noFolder = new FakeCmdError('not-found', `there is no folder ${destination} on the server`);
  if (!into && (sources.length > 1 || meansContents(destination) || /^~\/*$/.test(destination))) throw noFolder;
  const folder = into ? destination : posix.dirname(destination);
  const names = sources.map(({ name }) => (into ? name : posix.basename(destination)));
  refuseSameNames(names);
  const found: Entry[] = [];
  for (const [index, { path }] of sources.entries()) await walk(path, names[index] ?? '', found);
  if (!into && destination.endsWith('/') && found[0]?.kind !== 'folder') throw noFolder;
  const entries = accept(transfer, IS_WINDOWS ? await withoutLinksToDrives(transfer, found) : found);

  const { outer, attempt, digest } = stagingNames([...sources.map(({ path }) => path), ...names], entries);
  const args: RemoteStage['args'] = [folder, `${outer}/${attempt}`];
  const prepared = await remote.run('put: prepare', {
    args: [...args, digest, ...(names.includes('.') ? ['own'] : [])],
  });
  const [links, listing = ''] = prepared.output.split('\0');
  const stage = { args, hardLinks: links === 'links', earlier: byPath(parseStatLines(listing)) };

  const originals = new Map([...findOriginals(entries)].filter(([{ inode }]) => inode && stage.hardLinks));
  const hash = createHash('sha256');
  const files = entries.filter((entry) => entry.kind === 'file' && !originals.has(entry));
  const keepsHoles =
    files.some(({ sparse }) => sparse) && (await remote.run('put: ask for holes', {})).output === 'holes';
  const [resumed, changed] = [new Set<Entry>(), new Set<Entry>()];
  const sending = { resumed, changed, originals, hash, progress, keepsHoles, signal: remote.signal };
  for (const entry of files) await resumeFile(remote, entry, stage, sending);
  progress.phase = undefined;
  const input = treeArchive(entries, sending);
  const unpacked = await remote.run('put: unpack', { args, input, mayFail: true });
  if (unpacked.status === STEP_STATUS.mismatch)
    throw new Mismatch(`what arrived differs from what was sent, so nothing was changed\n${unpacked.stderr}`.trim());
  if (unpacked.status !== 0) throw stepFailure(unpacked);
  progress.phase = 'moving into place';
  for (const entry of changed) transfer.leaveOut(entry, 'it changed while it was being copied; copy it again');
  const whole = entries.filter((entry) => !changed.has(entry));
  const staged = [...stage.earlier.keys(), ...[...changed].map(({ path }) => path)];
  return deliver(transfer, whole, { ...stage, staged }, byPath(parseStatLines(unpacked.output)));
}

/** A junction, or a link to a full Windows path, would lead nowhere on the server. */
async function withoutLinksToDrives({ leaveOut }: Transfer, found: Entry[]): Promise<Entry[]> {
  const kept: Entry[] = [];
  for (const entry of found) {
    const target = entry.kind === 'link' ? await linkTarget(entry.source) : '';
    if (win32.isAbsolute(target)) leaveOut(entry, `it is a link to ${printable(target)}, which is no path on Linux`);
    else kept.push(entry);
  }
  return kept;
}

/** Completes a file that an earlier attempt began, if that is worth it, and then counts it among the `resumed`. */
async function resumeFile(remote: RemoteRunner, entry: Entry, stage: RemoteStage, sending: Sending): Promise<void> {
  const { hash, progress, keepsHoles, resumed, changed } = sending;
  const { path, size, mtime } = entry;
  const part = stage.earlier.get(path);
  if (part?.kind !== 'file') return;
  const whole = part.size === size && part.mtime === mtime && part.mode === stagedMode(entry);
  if (!whole && (part.size < RESUMABLE_BYTES || part.size > size)) return;
  const source = await Source.open(entry.source);
  try {
    if (source.info.size !== size || source.info.mtime !== mtime) return;
    progress.phase = 'checking what an earlier try has sent';
    const before = hash.copy();
    for await (const _data of source.read([0, part.size], hash)) remote.signal.throwIfAborted();
    resumed.add(entry);
    progress.resumed += part.size;
    const input = async function* (): AsyncGenerator<Buffer> {
      progress.phase = undefined;
      yield Buffer.from(
        `${[...encodeBytes(path)].map((byte) => `\\0${byte.toString(8).padStart(3, '0')}`).join('')}\n`,
      );
      yield* progress.counting(source.read([part.size, size], hash));
    };
    const args = [...stage.args, String(part.size), stagedMode(entry).toString(8), String(mtime)];
    const step = entry.sparse && keepsHoles ? 'put: resume sparse' : 'put: resume';
    if (!whole) await remote.run(step, { args, input: input() });
    if (!(await source.wasReadWhole(before, hash))) changed.add(entry);
  } finally {
    await source.close();
  }
}
