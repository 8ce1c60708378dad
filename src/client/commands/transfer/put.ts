import { createHash } from 'node:crypto';
import { posix, win32 } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { STEP_STATUS } from '../../../protocol/messages/transfer-steps.js';
import { IS_WINDOWS } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import { findOriginals, parseStatLines, placedAs, stagingNames, type Entry, meansContents } from './entries.js';
import { stepFailure } from './exchange.js';
import { atDestination, type Excludes } from './excludes.js';
import { linkTarget, type LocalSource } from './local-files.js';
import { treeArchive } from './put-archive.js';
import { byPath, deliver } from './put-delivery.js';
import { resumeFile } from './put-resume.js';
import {
  Mismatch,
  accept,
  bytesOf,
  carryOut,
  nothingDeleted,
  refuseSameNames,
  type Outcome,
  type Transfer,
} from './transfer.js';
import { applyOnServer } from './update/apply.js';
import { compare, type Changes } from './update/compare.js';
import { localTree, remoteTree } from './update/trees.js';

/** About what an entry adds to the archive: its header, its padding, and its name in the lists. */
const BYTES_PER_MEMBER = 1024;

export const CHANGED = 'it changed while it was being copied; copy it again';

/** Where the sources go. */
export interface Placement {
  /** Absolute. */
  folder: string;
  /** Each with its name in that folder. */
  sources: LocalSource[];
}

export interface Placed extends Placement {
  found: Entry[];
  /** When they had been listed. */
  listedAt: number;
}

interface Located {
  /** With `into`, the folder is the destination itself. */
  how: string;
  /** It holds unfinished work of some transfer, or may. */
  hasParts: boolean;
  folder: string;
}

/** The destination folder, which the server names unasked. */
export async function locate({ remote }: Transfer): Promise<Located> {
  const [{ output } = { output: '' }] = await remote.opened;
  const [, how = '', state, folder = ''] = /^(\w+) (\w+) ([^]*)$/.exec(output) ?? [];
  return {
    how,
    hasParts: state !== 'clean',
    folder: `/${folder
      .split('/')
      .filter((part) => part !== '' && part !== '.')
      .join('/')}`,
  };
}

export const noFolder = (path: string): FakeCmdError =>
  new FakeCmdError('not-found', `there is no folder ${printable(path)} on the server`);

/** Finds the sources' place as cp would. `trees` has what each of them holds. */
export async function place(
  transfer: Transfer,
  given: LocalSource[],
  trees: Entry[][],
  destination: string,
): Promise<Placed> {
  const listedAt = Date.now();
  const { update, dryRun } = transfer.options;
  const all = trees.flat();
  if (!update && !dryRun) transfer.remote.connection.expectToSend(bytesOf(all) + all.length * BYTES_PER_MEMBER);
  const { how, folder } = await locate(transfer);
  const into = how === 'into';
  if (!into && (given.length > 1 || meansContents(destination) || /^~\/*$/.test(destination)))
    throw noFolder(destination);
  if (!into && destination.endsWith('/') && trees[0]?.[0]?.kind !== 'folder') throw noFolder(destination);
  if (how === 'nowhere') throw noFolder(folder);
  const sources = given.map(({ path, name }) => ({ path, name: into ? name : posix.basename(destination) }));
  refuseSameNames(sources.map(({ name }) => name));
  const found = sources.flatMap(({ name }, index) => placedAs(name, trees[index] ?? []));
  return { folder, sources, found, listedAt };
}

/** With `keeps`, `found` is only a part of the sources, and that says what `--delete` must leave. */
export async function putEntries(
  transfer: Transfer,
  placement: Placement,
  found: Entry[],
  keeps?: Excludes,
): Promise<Outcome> {
  const { remote, options } = transfer;
  const { folder, sources } = placement;
  const names = sources.map(({ name }) => name);
  const asked = [...sources.map(({ path }) => path), ...names];
  const sides = {
    source: localTree(
      remote.signal,
      found.every(({ onDisk }) => onDisk),
    ),
    destination: remoteTree(remote),
    folder,
    sourcePaths: new Set(options.delete ? found.map(({ path }) => path) : []),
    keeps: keeps ?? atDestination(options.excludes, names),
    identity: keeps ? undefined : ['put', ...transfer.server, folder, ...asked],
  };
  const entries = accept(transfer, IS_WINDOWS ? await withoutLinksToDrives(transfer, found) : found);
  const changes = await compare(transfer, sides, entries);
  return carryOut(transfer, changes, () => send(transfer, asked, names.includes('.'), changes));
}

/** With `ownsFolder`, the destination folder gets a source's mode, and so may be opened for the copy. */
async function send(transfer: Transfer, asked: string[], ownsFolder: boolean, changes: Changes): Promise<Entry[]> {
  const { remote, progress } = transfer;
  const { entries } = changes;
  progress.total = bytesOf(entries);
  const { outer, attempt, digest } = stagingNames(asked, entries);
  const path = `${outer}/${attempt}`;
  const linked = [...findOriginals(entries)].filter(([{ inode }]) => inode);
  // Mostly the archive does not depend on the answer, and follows at once.
  const joinsNext = linked.length === 0 && !(await locate(transfer)).hasParts;
  const preparing = remote.run('put: prepare', { args: [path, digest, ...(ownsFolder ? ['own'] : [])], joinsNext });
  const staging = preparing.then(({ output }) => {
    const [links, listing = ''] = output.split('\0');
    return { path, hardLinks: links === 'links', earlier: byPath(parseStatLines(listing)) };
  });
  staging.catch(ignore);
  const known = joinsNext ? undefined : await staging;
  const originals = new Map(known?.hardLinks ? linked : []);
  const hash = createHash('sha256');
  const files = entries.filter((entry) => entry.kind === 'file' && !originals.has(entry));
  const keepsHoles =
    files.some(({ sparse }) => sparse) && (await remote.run('put: ask for holes', {})).output === 'holes';
  const [resumed, changed] = [new Set<Entry>(), new Set<Entry>()];
  const sending = { resumed, changed, originals, hash, progress, keepsHoles, signal: remote.signal };
  if (known) for (const entry of files) await resumeFile(remote, entry, known, sending);
  progress.phase = undefined;
  const [stage, unpacked] = await Promise.all([
    staging,
    remote.run('put: unpack', { args: [path], input: treeArchive(entries, sending), mayFail: true }),
  ]);
  if (unpacked.status === STEP_STATUS.mismatch)
    throw new Mismatch(`what arrived differs from what was sent, so nothing was changed\n${unpacked.stderr}`.trim());
  if (unpacked.status !== 0) throw stepFailure(unpacked);

  progress.phase = 'moving into place';
  for (const entry of changed) transfer.leaveOut(entry, CHANGED);
  const allowed = changed.size > 0 ? { ...changes, remove: [] } : changes;
  const { present, failure } =
    allowed.remove.length + allowed.adjust.length > 0
      ? await applyOnServer(remote, path, allowed)
      : { present: unpacked.output, failure: undefined };
  const whole = entries.filter((entry) => !changed.has(entry));
  const staged = [...stage.earlier.keys(), ...[...changed].map((entry) => entry.path)];
  const copied = await deliver(
    transfer,
    whole,
    { ...stage, staged, endsWithDelivery: !changes.looksAgain },
    byPath(parseStatLines(present)),
  );
  const problem = failure ?? (changed.size > 0 ? nothingDeleted(changes)[0] : undefined);
  if (problem) throw new FakeCmdError('failed', problem);
  return copied;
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
