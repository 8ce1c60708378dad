// Turns the paths that a client names into real ones, and holds them to what its profile gives.
import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, normalize, resolve } from 'node:path';
import { errorCode, FakeCmdError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/printable.js';
import type { Volume } from '../drivers/types.js';
import { isWithin } from '../system/mounts.js';

const MOST_VOLUMES = 64;

/** Real paths. */
export interface Bounds {
  readable: string[];
  writable: string[];
  hidden: string[];
  /** The user's homes, if they are to stay out of sight. */
  homes: string[];
  /** The command may be hostile. */
  distrusted: boolean;
}

/** For a path that does not exist yet: where it would be. */
export function realOrAsWritten(path: string): Promise<string> {
  return realpath(path).catch(async () =>
    dirname(path) === path ? path : join(await realOrAsWritten(dirname(path)), basename(path)),
  );
}

export function expandPath(path: string, from: string, home: string): string {
  return resolve(from, /^~(\/|$)/.test(path) ? home + path.slice(1) : path);
}

export function folderRefusal(folder: string, fault: string): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `the working folder ${printable(folder)} ${fault}\nChoose another with cd or --cwd.`,
  );
}

/** Why `path` can't be a working folder, if it can't. */
export function folderFault(path: string): Promise<string | undefined> {
  return stat(path).then(
    (found) => (found.isDirectory() ? undefined : 'is not a folder on the server'),
    (error) =>
      `${errorCode(error) === 'ENOENT' ? 'does not exist' : `can't be entered (${errorCode(error)})`} on the server`,
  );
}

/** The deepest of the profile's paths that holds `path` decides. */
export function accessTo(path: string, { readable, writable }: Bounds): 'read' | 'write' | undefined {
  const depth = (roots: string[]): number =>
    Math.max(0, ...roots.filter((root) => isWithin(path, root)).map((root) => root.length));
  if (depth(readable) === 0 && depth(writable) === 0) return undefined;
  return depth(writable) > depth(readable) ? 'write' : 'read';
}

/** Why a real path may not be mounted, if it may not. */
export function mountFault(path: string, bounds: Bounds): string | undefined {
  const { readable, writable, hidden, homes } = bounds;
  if (!accessTo(path, bounds)) return `is outside the profile's paths (${[...writable, ...readable].join(', ')})`;
  if (hidden.some((folder) => isWithin(path, folder))) return 'is hidden from commands';
  if (homes.some((home) => isWithin(home, path))) return "is or contains the home of the server's user";
  // The cover on a hidden folder can't be moved, but a folder above it can, and the next command would find it bare.
  const exposed = bounds.distrusted && hidden.some((folder) => isWithin(folder, path) && dirname(folder) !== path);
  return exposed ? "contains the server's keys or the shared folder" : undefined;
}

async function checkedVolume(text: string, expand: (path: string) => string, bounds: Bounds): Promise<Volume> {
  const refusal = (fault: string): FakeCmdError =>
    new FakeCmdError(
      'refused',
      `--volume ${printable(text.slice(0, 300))} ${fault}\nGive SOURCE[:TARGET[:ro|rw]], with a source that the profile can read.`,
    );
  const [written = '', target, mode, ...rest] = text.split(':');
  if (!written || rest.length > 0 || ![undefined, 'ro', 'rw'].includes(mode)) throw refusal('is malformed');
  if (target !== undefined && (!isAbsolute(target) || normalize(target) === '/'))
    throw refusal('needs an absolute target other than /');
  const source = await realOrAsWritten(expand(written));
  const fault = mountFault(source, bounds);
  if (fault) throw refusal(fault);
  if (!(await stat(source).catch(() => false))) throw refusal('does not exist on the server');
  // What covers them, or keeps them read-only, is at their own paths alone.
  if (bounds.hidden.some((folder) => isWithin(folder, source))) throw refusal("contains the server's own files");
  const writable = accessTo(source, bounds) === 'write' && !bounds.readable.some((path) => isWithin(path, source));
  if (mode === 'rw' && !writable) throw refusal('is read-only in this profile');
  return { source, target: resolve(target ?? source), readOnly: mode === 'ro' || !writable };
}

export function checkedVolumes(texts: string[], expand: (path: string) => string, bounds: Bounds): Promise<Volume[]> {
  if (texts.length > MOST_VOLUMES)
    throw new FakeCmdError('refused', `a command may have ${MOST_VOLUMES} volumes at most`);
  return Promise.all(texts.map((text) => checkedVolume(text, expand, bounds)));
}
