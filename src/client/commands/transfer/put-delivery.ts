// The last part of `put`: from the verified tree in the staging folder to the destination.
import { FakeCmdError } from '../../../common/errors.js';
import { STEP_STATUS } from '../../../protocol/messages/transfer-steps.js';
import { OWNERS_RIGHTS, parentPath, parseStatLines, whyBlocked, type Entry, type FileInfo } from './entries.js';
import { stepFailure, type StepResult, nameList } from './exchange.js';
import { END_OF_ARCHIVE, header, memberOf } from './tar-writer.js';
import type { Transfer } from './transfer.js';

/** Each `mv` is a process. Beyond this many, one `cp` that makes hard links is quicker. */
const MAX_MOVES = 32;
/** The xargs of busybox takes 32 KiB of arguments, and a character may be three bytes. */
const MOVE_CHARACTERS = 8 * 1024;
const OWNER_ENTERS = 0o100;

type Turn = 'first' | 'last';
type Listing = Map<string, FileInfo>;

export interface RemoteStage {
  /** This attempt's folder, in the destination folder. */
  path: string;
  hardLinks: boolean;
  /** What was taken over from an earlier attempt. */
  earlier: Listing;
}

interface Plan {
  /** The entries that are not blocked. */
  copied: Entry[];
  blocked: Map<Entry, string>;
  /** The folders that exist already. */
  merged: Listing;
}

/** For names that begin with `./`. */
export function byPath(listed: FileInfo[]): Listing {
  return new Map(listed.map((info) => [info.path.slice(2), info]));
}

function planDelivery(entries: Entry[], present: Listing): Plan {
  const plan: Plan = { copied: [], blocked: new Map(), merged: new Map() };
  const skipped = new Set<string>();
  for (const entry of entries) {
    const there = present.get(entry.path);
    const why = whyBlocked(entry, there?.kind);
    if (skipped.has(parentPath(entry.path))) skipped.add(entry.path);
    else if (why) {
      skipped.add(entry.path);
      plan.blocked.set(entry, why);
    } else {
      plan.copied.push(entry);
      if (there?.kind === 'folder') plan.merged.set(entry.path, there);
    }
  }
  return plan;
}

/** What one `mv` each moves into a folder that exists. A new folder goes whole. */
function moveBatches({ copied, merged }: Plan, delivered: (entry: Entry) => boolean): string[] {
  const full: string[] = [];
  const filling = new Map<string, string>();
  for (const entry of copied) {
    const folder = parentPath(entry.path);
    if (merged.has(entry.path) || (folder !== '.' && !merged.has(folder)) || delivered(entry)) continue;
    const batch = `${filling.get(folder) ?? `${folder}/`}/${entry.path.slice(entry.path.lastIndexOf('/') + 1)}`;
    if (batch.length < MOVE_CHARACTERS) filling.set(folder, batch);
    else {
      full.push(batch);
      filling.delete(folder);
    }
  }
  return [...full, ...filling.values()];
}

function finalMode({ path, mode }: Entry, { merged }: Plan): number {
  return mode | (merged.get(path)?.special ?? 0);
}

/** The lists with which a few processes set the times and modes of all folders. The tar of busybox may set no modes. */
function folderLists(plan: Plan, turn: Turn): Buffer[] {
  const folders = plan.copied.filter(({ kind, path }) => kind === 'folder' && path !== '.').reverse();
  const headers = folders.map((entry) =>
    header({
      name: `./${entry.path}`,
      type: 'folder',
      mode: finalMode(entry, plan) | OWNERS_RIGHTS,
      mtime: entry.mtime,
    }),
  );
  const byMode = new Map<string, string[]>();
  for (const entry of folders) {
    // The lists are used in the order of their names. A folder that its owner can't enter comes after what it holds.
    const order = entry.mode & OWNER_ENTERS ? '0' : String(9999 - entry.path.split('/').length);
    const name = `${turn}-chmod-${order.padStart(4, '0')}-${finalMode(entry, plan).toString(8)}`;
    const list = byMode.get(name) ?? [];
    byMode.set(name, list);
    list.push(`./${entry.path}`);
  }
  return [
    memberOf('folders', Buffer.concat(headers.length > 0 ? [...headers, END_OF_ARCHIVE] : [])),
    ...[...byMode].map(([name, paths]) => memberOf(name, nameList(paths))),
  ];
}

/**
 * `present` is what is at the entries' destinations now. Of the paths in `staged`, those of no entry are dropped.
 * Resolves with what was copied.
 */
export async function deliver(
  transfer: Transfer,
  entries: Entry[],
  stage: RemoteStage & { staged: string[]; endsWithDelivery: boolean },
  present: Listing,
): Promise<Entry[]> {
  const { remote } = transfer;
  const paths = new Set(entries.map(({ path }) => path));
  const stale = stage.staged.filter((path) => !paths.has(path));
  const top = entries.find(({ path }) => path === '.');

  const run = (plan: Plan, moves: string[], turn: Turn, unlink: Entry[] = []): Promise<StepResult> => {
    const how = turn === 'first' && stage.hardLinks && moves.length > MAX_MOVES ? 'link' : 'move';
    const dropped = [...stale, ...[...plan.blocked.keys()].map(({ path }) => path)];
    const locked = [...plan.merged].filter(([, { mode }]) => ~mode & OWNERS_RIGHTS);
    const input = [
      memberOf('drop', nameList(dropped.map((path) => `tree/${path}`))),
      memberOf('unlock', nameList(locked.map(([path]) => `./${path}`))),
      memberOf('unlink', nameList(unlink.map(({ path }) => `./${path}`))),
      memberOf('moves', nameList(how === 'move' ? moves : [])),
      ...folderLists(plan, turn),
      END_OF_ARCHIVE,
    ];
    const args = [stage.path, how, turn, ...(top ? [finalMode(top, plan).toString(8), String(top.mtime)] : [])];
    return remote.run('put: deliver', { args, input, mayFail: true, isLast: stage.endsWithDelivery });
  };

  let plan = planDelivery(entries, present);
  const moves = moveBatches(plan, () => false);
  let result = await run(plan, moves, 'first');
  if (result.status === STEP_STATUS.notDelivered) {
    // A hard link can't cross a mount, and a folder that has only now been unlocked may have hidden something.
    const stagedPath = ({ path }: Entry): string => `${stage.path}/tree/${path}`;
    const input = [nameList(entries.flatMap((entry) => [`./${entry.path}`, `./${stagedPath(entry)}`]))];
    const now = byPath(parseStatLines((await remote.run('put: inspect', { args: [stage.path], input })).output));
    const delivered = (entry: Entry): boolean => {
      const [staged, there] = [now.get(stagedPath(entry)), now.get(entry.path)];
      if (staged) return staged.inode !== undefined && staged.inode === there?.inode;
      return there?.kind === entry.kind && there.size === entry.size && there.mtime === entry.mtime;
    };
    plan = planDelivery(entries, now);
    // The mv of busybox can't replace a link that it can't follow.
    const overLinks = plan.copied.filter(
      (entry) => now.get(entry.path)?.kind === 'link' && now.has(stagedPath(entry)) && !delivered(entry),
    );
    result = await run(plan, moveBatches(plan, delivered), 'last', overLinks);
  }
  for (const [entry, why] of plan.blocked) transfer.leaveOut(entry, why);
  if (result.status === STEP_STATUS.notDelivered)
    throw new FakeCmdError(
      'failed',
      `not all files could be moved into place on the server:\n${result.stderr}\nPut that right, and run the same command again.`,
    );
  if (result.status !== 0) throw stepFailure(result);
  return plan.copied;
}
