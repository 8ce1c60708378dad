import { join } from 'node:path';
import { errorCode, FakeCmdError } from '../../../common/errors.js';
import { withSlashes } from '../../../common/platform.js';
import { ROOT } from '../../../protocol/share/layout.js';
import { isFolder } from '../../../protocol/share/careful-stat.js';
import { bareHost } from './host-word.js';

/** scp, rsync and git take a word with a slash before its colon for a local file, so `+mnt+shared` is /mnt/shared. */
function spelledPath(host: string): string | undefined {
  if (withSlashes(host).includes('/') || host === '.' || host === '..') return host;
  if (!/^\+|%2f/i.test(host)) return undefined;
  try {
    return decodeURIComponent(host.replaceAll('+', '/'));
  } catch {
    throw new FakeCmdError('usage', `the host ${host} has a % that begins no UTF-8 character\nWrite % itself as %25.`);
  }
}

/** Any failure but a missing folder is the connection's to report: passing over it could pick another server. */
async function wasServed(dir: string): Promise<boolean> {
  if (!(await isFolder(dir).catch(unlessAbsent('EACCES')))) return false;
  return Boolean(await isFolder(join(dir, ROOT)).catch(unlessAbsent()));
}

function unlessAbsent(...moreCodes: string[]): (error: unknown) => boolean {
  return (error) => !['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', ...moreCodes].includes(errorCode(error) ?? '');
}

/** The shared folder that a host word spells, or that has its name and has had a server. `fallback` is FAKE_CMD_DIR. */
export async function folderNamedByHost(word: string, fallback: string | undefined): Promise<string | undefined> {
  const host = bareHost(word);
  const path = spelledPath(host);
  if (path) return path;
  const named = host ? [...(fallback ? [join(fallback, host)] : []), host] : [];
  for (const dir of named) if (await wasServed(dir)) return dir;
  return undefined;
}

/** The shared folder that a host word means. A word that names one wins over `fallback`. */
export async function folderOfHost(word: string, fallback: string | undefined): Promise<string> {
  const dir = (await folderNamedByHost(word, fallback)) ?? fallback;
  if (dir) return dir;
  throw new FakeCmdError(
    'unreachable',
    `the host ${JSON.stringify(bareHost(word))} names no shared folder\nSet FAKE_CMD_DIR to the folder, or write its path as the host, with + for each slash: +mnt+shared\nOr give the folder a name: fake-cmd-client DIR remember NAME`,
  );
}
