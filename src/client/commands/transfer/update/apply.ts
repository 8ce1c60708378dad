// Removes files at the destination, and sets modes and times there. It comes between verifying a transfer and delivering it.
import { chmod, lutimes, rmdir, unlink } from 'node:fs/promises';
import { ignore } from '../../../../common/async.js';
import { errorCode } from '../../../../common/errors.js';
import { exactPath } from '../../../../common/exact-system.js';
import { printable } from '../../../../common/printable.js';
import { STEP_STATUS } from '../../../../protocol/messages/transfer-steps.js';
import { OWNERS_RIGHTS, type FileInfo } from '../entries.js';
import { nameList, stepFailure, type Exchange } from '../exchange.js';
import { causeOf } from '../staging.js';
import { END_OF_ARCHIVE, memberOf } from '../tar-writer.js';
import { hasOtherMode, type Changes } from './compare.js';

const NOT_ALL = 'not all files could be removed, or given their mode and time';
const MOST_EXAMPLES = 10;

const listOf = (name: string, infos: FileInfo[]): Buffer =>
  memberOf(name, nameList(infos.map(({ path }) => `./${path}`)));

/** A list for each new mode and each new time, so that one process sets it for many files. */
function attributeLists({ adjust }: Changes): Buffer[] {
  const lists = new Map<string, FileInfo[]>();
  const add = (name: string, info: FileInfo): unknown => lists.get(name)?.push(info) ?? lists.set(name, [info]);
  for (const { entry, there } of adjust) {
    if (hasOtherMode({ entry, there })) add(`new-mode=${entry.mode.toString(8)}`, entry);
    if (entry.mtime !== there.mtime) add(`new-time=${entry.mtime}`, entry);
  }
  return [...lists].map(([name, infos]) => listOf(name, infos));
}

/** Resolves with the lines of what is now at the entries' destinations, and with what went wrong, if anything did. */
export async function applyOnServer(
  remote: Exchange,
  stage: string,
  changes: Changes,
): Promise<{ present: string; failure: string | undefined }> {
  const input = [
    listOf('unlock', changes.unlock),
    listOf(
      'old-files',
      changes.remove.filter(({ kind }) => kind !== 'folder'),
    ),
    listOf(
      'old-folders',
      changes.remove.filter(({ kind }) => kind === 'folder'),
    ),
    ...attributeLists(changes),
    END_OF_ARCHIVE,
  ];
  const result = await remote.run('put: adjust', { args: [stage], input, mayFail: true });
  if (result.status === STEP_STATUS.takenOver) throw stepFailure(result);
  const examples = result.stderr.split('\n', MOST_EXAMPLES).map(printable);
  return { present: result.output, failure: result.status === 0 ? undefined : [`${NOT_ALL}:`, ...examples].join('\n') };
}

/** Resolves with what went wrong, if anything did. */
export async function applyHere(folder: string, changes: Changes, signal: AbortSignal): Promise<string | undefined> {
  const failures: string[] = [];
  const attempt = async ({ path }: FileInfo, work: (place: string | Buffer) => Promise<void>): Promise<void> => {
    signal.throwIfAborted();
    await work(exactPath(`${folder}/${path}`)).catch((error: unknown) => {
      if (errorCode(error) !== 'ENOENT') failures.push(`${printable(path)}: ${causeOf(error)}`);
    });
  };
  for (const info of changes.unlock)
    await attempt(info, (place) => chmod(place, info.mode | info.special | OWNERS_RIGHTS).catch(ignore));
  for (const info of changes.remove) await attempt(info, info.kind === 'folder' ? rmdir : unlink);
  for (const { entry, there } of changes.adjust)
    await attempt(entry, async (place) => {
      await lutimes(place, new Date(), new Date(entry.mtime * 1000));
      if (hasOtherMode({ entry, there })) await chmod(place, entry.mode);
    });
  return failures.length > 0 ? [`${NOT_ALL}:`, ...failures.slice(0, MOST_EXAMPLES)].join('\n') : undefined;
}
