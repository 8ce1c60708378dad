// "Read-only file system" has several causes. This finds the file that the message names, and whether the container is one.
import { realpath } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { withTimeout } from '../../common/async.js';
import { mountOf } from '../../protocol/share/mount-table.js';
import { type ContainerPlan, mountsOf } from './profile/container-plan.js';
import { SYSTEM_FOLDERS } from './profile/view.js';
import { isWithin } from './system/mounts.js';

const COMPLAINT = /read-only file ?system/i;
/** A name in quotes, or else a word with a slash. */
const NAMES = /['"‘`]([^'"‘’`]+)['"’`]|([^\s'"‘’`:]+)/g;
const MOST_NAMES = 16;
/** The file may be on a share that has stopped answering. */
const LOOK_UP_MS = 200;

/** The real path of a file, or of the nearest folder above it that exists. */
function nearestReal(path: string): Promise<string> {
  return realpath(path).catch(() => (path === '/' ? path : nearestReal(dirname(path))));
}

/** `errors` is the end of the stderr of a command that started in `folder`. */
export async function readOnlyHint(errors: string, plan: ContainerPlan, folder: string): Promise<string | undefined> {
  const line = errors.split('\n').findLast((text) => COMPLAINT.test(text));
  if (line === undefined) return undefined;
  // The line begins with the program's own name, which may well be in /usr.
  const names = [...line.replace(/^\S+: (?=.*: )/, '').matchAll(NAMES)].flatMap(
    ([, quoted, word = '']) => quoted ?? (word.includes('/') ? word : []),
  );
  const lookUps = (names.length > 0 ? names.slice(0, MOST_NAMES) : ['.']).map((name) =>
    nearestReal(resolve(folder, name)),
  );
  const paths = (await withTimeout(LOOK_UP_MS, Promise.all(lookUps))) ?? [];
  const machines = paths.map(mountOf).find((mount) => mount?.options.includes('ro'));
  if (machines)
    return `${machines.point} is mounted read-only on the server's machine itself, so no profile can write there`;
  const mounts = mountsOf(plan);
  const holders = paths.flatMap((path) => mounts.findLast(({ target }) => isWithin(path, target)) ?? []);
  const holder = holders.findLast(({ access }) => access !== 'write');
  if (!holder) return undefined;
  if (holder.access === 'hidden') return `${holder.target} has the server's own files, and is hidden from commands`;
  const what = SYSTEM_FOLDERS.includes(holder.target) ? 'system folders' : holder.target;
  return `the ${plan.profile.name} profile keeps ${what} read-only; to write there, use --profile host`;
}
