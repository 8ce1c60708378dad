// Resolves the symlinks in paths that a client names, and checks the result against what its profile allows.
import { stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, normalize, resolve } from 'node:path';
import { errorCode, FakeCmdError } from '../../../common/errors.js';
import { exactPath, exactRealPath } from '../../../common/exact-system.js';
import { printable } from '../../../common/printable.js';
import { hasRawBytes } from '../../../common/raw-bytes.js';
import { MAX_PATH_BYTES, MOST_VOLUMES } from '../../../protocol/messages/sizes.js';
import { isFolder } from '../../../protocol/share/careful-stat.js';
import { isWithin } from '../system/mounts.js';
import type { Volume } from './container-plan.js';

/** Real paths. */
export interface AllowedPaths {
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
  // A path this long can't exist, and trying each of its parents would take minutes.
  if (path.length > MAX_PATH_BYTES) return Promise.resolve(path);
  return exactRealPath(path).catch(async () =>
    dirname(path) === path ? path : join(await realOrAsWritten(dirname(path)), basename(path)),
  );
}

export function folderRefusal(folder: string, fault: string): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `the working folder ${printable(folder)} ${fault}\nChoose another with cd or --cwd.`,
  );
}

/** Why `path` can't be a working folder, if it can't. */
export function folderFault(path: string): Promise<string | undefined> {
  return isFolder(path).then(
    (found) => (found ? undefined : 'is not a folder on the server'),
    (error) =>
      `${errorCode(error) === 'ENOENT' ? 'does not exist' : `can't be entered (${errorCode(error)})`} on the server`,
  );
}

/** The deepest of the profile's paths that holds `path` decides. */
export function accessTo(path: string, { readable, writable }: AllowedPaths): 'read' | 'write' | undefined {
  const depth = (roots: string[]): number =>
    Math.max(0, ...roots.filter((root) => isWithin(path, root)).map((root) => root.length));
  if (depth(readable) === 0 && depth(writable) === 0) return undefined;
  return depth(writable) > depth(readable) ? 'write' : 'read';
}

/** Why a real path may not be mounted, if it may not. */
export function mountFault(path: string, allowed: AllowedPaths): string | undefined {
  const { readable, writable, hidden, homes } = allowed;
  if (!accessTo(path, allowed)) return `is outside the profile's paths (${[...writable, ...readable].join(', ')})`;
  if (hidden.some((folder) => isWithin(path, folder))) return 'is hidden from commands';
  if (homes.some((home) => isWithin(home, path))) return "is or contains the home of the server's user";
  // A hidden folder is covered by a mount at its path. A command can't rename that mount point, but it can rename a
  // folder between it and the top of the volume, and the next container would then leave the real folder uncovered.
  const exposed = allowed.distrusted && hidden.some((folder) => isWithin(folder, path) && dirname(folder) !== path);
  return exposed ? "contains the server's keys or the shared folder" : undefined;
}

async function checkedVolume(text: string, expand: (path: string) => string, allowed: AllowedPaths): Promise<Volume> {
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
  if (hasRawBytes(source + (target ?? ''))) throw refusal('leads to a name that is not UTF-8');
  const fault = mountFault(source, allowed);
  if (fault) throw refusal(fault);
  if (!(await stat(exactPath(source)).catch(() => false))) throw refusal('does not exist on the server');
  // Hidden and read-only folders are protected by mounts at their own paths. A volume would show them at another.
  if (allowed.hidden.some((folder) => isWithin(folder, source))) throw refusal("contains the server's own files");
  const writable = accessTo(source, allowed) === 'write' && !allowed.readable.some((path) => isWithin(path, source));
  if (mode === 'rw' && !writable) throw refusal('is read-only in this profile');
  return { source, target: resolve(target ?? source), readOnly: mode === 'ro' || !writable };
}

export function checkedVolumes(
  texts: string[],
  expand: (path: string) => string,
  allowed: AllowedPaths,
): Promise<Volume[]> {
  if (texts.length > MOST_VOLUMES)
    throw new FakeCmdError('refused', `a command may have ${MOST_VOLUMES} volumes at most`);
  return Promise.all(texts.map((text) => checkedVolume(text, expand, allowed)));
}
