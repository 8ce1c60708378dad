import { chmod, stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { exactPath } from '../../../common/exact-system.js';
import { withSlashes } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import {
  MAX_ENTRIES,
  OWNERS_RIGHTS,
  childPath,
  findOriginals,
  meansContents,
  placedAs,
  stagingNames,
} from './entries.js';
import { tooManyFiles, type Entry } from './entries.js';
import { atDestination, isExcludedSource, type Excludes } from './excludes.js';
import { deliver, duplicate, type Ready } from './get-delivery.js';
import { Download } from './get-download.js';
import { withFitNames } from './get-names.js';
import { isOnDisk } from './local-disk.js';
import { physicalPath } from './local-files.js';
import { parseListing, type RemoteTree } from './remote-files.js';
import { Staging } from './staging.js';
import { Mismatch, accept, bytesOf, carryOut, nothingDeleted, refuseSameNames, takenOver } from './transfer.js';
import type { Outcome, Transfer } from './transfer.js';
import { applyHere } from './update/apply.js';
import { compare, type Changes } from './update/compare.js';
import { localTree, remoteTree } from './update/trees.js';

/** Lists what the folders hold, a level at a time, so that nothing in an excluded folder is looked at. */
async function descend({ remote }: Transfer, trees: RemoteTree[], excludes: Excludes): Promise<void> {
  let level = trees.flatMap(({ entries }) => entries.map((entry) => ({ entries, entry })));
  while ((level = level.filter(({ entry }) => entry.kind === 'folder')).length > 0) {
    const held = await remoteTree(remote).list(level.map(({ entry }) => entry.source));
    level = level.flatMap(({ entries, entry: folder }, index) =>
      (held[index] ?? []).flatMap((child) => {
        const entry = { ...child, path: childPath(folder.path, child.path), source: `${folder.source}/${child.path}` };
        if (excludes(entry.path, entry.kind === 'folder')) return [];
        if (entries.push(entry) > MAX_ENTRIES) throw tooManyFiles();
        return [{ entries, entry }];
      }),
    );
  }
}

async function listSources(transfer: Transfer, operands: string[]): Promise<RemoteTree[]> {
  const { excludes } = transfer.options;
  const listings = await transfer.remote.opened;
  const trees = operands.flatMap((operand, index) => parseListing(operand, listings[index]?.output ?? ''));
  if (!excludes) return trees;
  for (const tree of trees)
    if (isExcludedSource(excludes, tree.name ?? '.', tree.entries[0]?.kind === 'folder', trees.length))
      tree.entries = [];
  await descend(transfer, trees, excludes);
  return trees;
}

export async function get(transfer: Transfer, operands: string[], local: string): Promise<Outcome> {
  const { remote, options } = transfer;
  const destination = withSlashes(local);
  const trees = await listSources(transfer, operands);
  const target = await physicalPath(destination);
  const into = (await stat(exactPath(target)).catch(ignore))?.isDirectory() ?? false;
  const oneFolder = trees[0]?.entries[0]?.kind === 'folder';
  if (!into && (trees.length > 1 || meansContents(destination) || (destination.endsWith('/') && !oneFolder)))
    throw new FakeCmdError('not-found', `there is no folder ${local} here`);
  const folder = into ? target : dirname(target);
  const folderStats = await stat(exactPath(folder)).catch(ignore);
  if (!folderStats?.isDirectory()) throw new FakeCmdError('not-found', `there is no folder ${dirname(local)} here`);
  const named = trees.map(({ name, entries }) => {
    if (into && name === undefined)
      throw new FakeCmdError('usage', 'a folder given as ~ has no name here\nName it, or write ~/. for what it holds.');
    return { name: into && name !== undefined ? name : basename(target), entries };
  });
  const names = named.map(({ name }) => name);
  refuseSameNames(names);
  const found = named.flatMap(({ name, entries }) => placedAs(name, entries));
  const sides = {
    source: remoteTree(remote),
    destination: localTree(remote.signal, await isOnDisk(folder)),
    folder,
    sourcePaths: new Set(options.delete ? found.map(({ path }) => path) : []),
    keeps: atDestination(options.excludes, names),
    identity: ['get', ...transfer.server, folder, ...names, ...trees.map(({ entries }) => entries[0]?.source ?? '')],
  };
  const changes = await compare(transfer, sides, accept(transfer, withFitNames(found, transfer.leaveOut)));
  return carryOut(transfer, changes, async () => {
    if (names.includes('.') && ~folderStats.mode & OWNERS_RIGHTS)
      await chmod(exactPath(folder), folderStats.mode | OWNERS_RIGHTS).catch(ignore);
    return fetchChanges(transfer, [...operands, target], folder, changes);
  });
}

/** Resolves with what was copied. */
async function fetchChanges(transfer: Transfer, asked: string[], folder: string, changes: Changes): Promise<Entry[]> {
  const { entries } = changes;
  transfer.progress.total = bytesOf(entries);
  const staging = await Staging.open(folder, stagingNames(asked, entries));
  const { ready, stderr } = await stage(transfer, entries, staging).catch(async (error: unknown) => {
    throw (await staging.isTakenOver()) ? takenOver() : error;
  });
  if (await staging.isTakenOver()) throw takenOver();
  transfer.progress.phase = 'moving into place';
  const failed = entries.filter(
    (entry) => entry.kind !== 'folder' && !ready.files.has(entry) && !ready.links.has(entry),
  );
  const allowed = failed.length > 0 ? { ...changes, remove: [] } : changes;
  const failure = await applyHere(folder, allowed, transfer.remote.signal);
  const copied = await deliver(transfer, entries, ready, staging, folder);
  if (failed.length === 0 && failure) throw new FakeCmdError('failed', failure);
  if (failed.length === 0) return copied;
  const examples = failed.slice(0, 10).map(({ source }) => `  /${printable(source)}`);
  const heading = `${failed.length} could not be read, or changed meanwhile, and ${failed.length === 1 ? 'was' : 'were'} not copied:`;
  throw new Mismatch([heading, ...examples, stderr, ...nothingDeleted(changes)].filter(Boolean).join('\n'));
}

/** Fetches and verifies each file once, however many names it has. */
async function stage(
  transfer: Transfer,
  entries: Entry[],
  staging: Staging,
): Promise<{ ready: Ready; stderr: string }> {
  const { progress } = transfer;
  const originals = findOriginals(entries);
  for (const { size } of originals.keys()) progress.total -= size;
  const indexes = new Map(entries.map((entry, index) => [entry, index]));
  const wanted = new Map([...indexes].filter(([entry]) => entry.kind !== 'folder' && !originals.has(entry)));
  const download = new Download(transfer, staging, wanted);
  await download.resumeFiles();
  progress.phase = undefined;
  const stderr = await download.fetchRest();
  progress.phase = 'verifying';
  const ready = { files: await download.verifiedFiles(), links: download.links };
  const pathOf = (entry: Entry): string => staging.pathOf(indexes.get(entry) ?? -1);
  for (const [entry, original] of originals) {
    const target = ready.links.get(original);
    if (target !== undefined) ready.links.set(entry, target);
    if (!ready.files.has(original)) continue;
    await duplicate(pathOf(original), pathOf(entry), entry.inode !== undefined);
    ready.files.add(entry);
  }
  return { ready, stderr };
}
