import { FakeCmdError } from '../../../common/errors.js';
import { printable } from '../../../common/printable.js';
import type { Entry } from './entries.js';
import type { Exchange } from './exchange.js';
import type { Excludes } from './excludes.js';
import type { Changes } from './update/compare.js';
import type { Progress } from './progress.js';

export interface TransferOptions {
  update?: boolean;
  delete?: boolean;
  dryRun?: boolean;
  excludes?: Excludes;
}

/** What became of a transfer, or would. */
export interface Outcome {
  changes: Changes;
  copied: Entry[];
}

/** What `put` and `get` work with. */
export interface Transfer {
  remote: Exchange;
  options: TransferOptions;
  /** What tells this server and profile from others. */
  server: string[];
  progress: Progress;
  /** Reports an entry as left out, which makes the exit status 1. */
  leaveOut(entry: Entry, why: string): void;
}

/** Verification failed, and what had been staged is dropped. */
export class Mismatch extends FakeCmdError {
  constructor(message: string) {
    super('failed', message);
  }
}

export function takenOver(): FakeCmdError {
  return new FakeCmdError(
    'failed',
    'a later run of the same command has taken this transfer over, or its unfinished files were removed',
  );
}

function sameName(name: string): FakeCmdError {
  return new FakeCmdError('usage', `two of them are called ${printable(name)}, and one would replace the other`);
}

export function refuseSameNames(names: string[]): void {
  const seen = new Set<string>();
  for (const name of names) {
    if (name !== '.' && seen.has(name)) throw sameName(name);
    seen.add(name);
  }
}

/** What can be copied, with each path once: the folders of `a/.` and `b/.` are merged. */
export function accept({ leaveOut }: Transfer, found: Entry[]): Entry[] {
  const byPath = new Map<string, Entry>();
  for (const entry of found) {
    const earlier = byPath.get(entry.path);
    if (earlier && (earlier.kind !== 'folder' || entry.kind !== 'folder')) throw sameName(entry.path);
    if (entry.kind === 'other') leaveOut(entry, 'it is not a file, a folder or a link');
    else byPath.set(entry.path, entry);
  }
  return [...byPath.values()];
}

export const bytesOf = (entries: Entry[]): number => entries.reduce((sum, { size }) => sum + size, 0);

/** Says that `--delete` did nothing, if it had anything to do. */
export function nothingDeleted({ remove }: Changes): string[] {
  return remove.length > 0 ? ['nothing was deleted, since not all of the source could be read'] : [];
}

/** Has `copy` make the changes, unless there are none or this is a dry run. It resolves with what it has copied. */
export async function carryOut(
  { options }: Transfer,
  changes: Changes,
  copy: () => Promise<Entry[]>,
): Promise<Outcome> {
  const isIdle = options.dryRun || changes.entries.length + changes.adjust.length === 0;
  const copied = isIdle ? changes.entries : await copy();
  await changes.remember(isIdle ? [] : copied);
  return { changes, copied };
}
