// ssh refuses an included config file unless root or the user owns it, and in an ordinary user's user namespace root's
// files belong to 65534. This finds the files that ssh would refuse there, so that a container can show copies of them.
import type { Stats } from 'node:fs';
import { readFile, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../../../common/async.js';
import { includedFiles, MOST_FILES } from '../../../common/ssh-includes.js';
import type { Copy } from './container-plan.js';

const SYSTEM_CONFIGS = ['/etc/ssh/ssh_config', '/usr/etc/ssh/ssh_config'];
const MOST_BYTES = 2 ** 20;

/** A file that ssh would refuse outside the container too is left for it to refuse. */
function isTrustedRootFile({ uid, gid, mode }: Stats): boolean {
  return uid === 0 && (mode & (gid === 0 ? 0o002 : 0o022)) === 0;
}

/** With a `home`, the user's own config counts too. Looked up for each command, since the files may change. */
export async function sshFilesOfRoot(home: string | undefined): Promise<Copy[]> {
  const seen = new Set<string>();
  const copies: Copy[] = [];

  /** Relative patterns start at `base`. ssh does not check the owner of the system's main file. */
  async function visit(file: string, base: string, checked: boolean): Promise<void> {
    const stats = await stat(file).catch(ignore);
    if (!stats?.isFile() || stats.size > MOST_BYTES) return;
    const [path, text] = await Promise.all([realpath(file).catch(ignore), readFile(file, 'utf8').catch(ignore)]);
    const key = JSON.stringify([path, base]);
    if (path === undefined || text === undefined || seen.has(key) || seen.size >= MOST_FILES) return;
    seen.add(key);
    if (checked && isTrustedRootFile(stats) && !copies.some((copy) => copy.path === path))
      copies.push({ path, version: `${stats.ino} ${stats.ctimeMs} ${stats.size}` });
    const included = await includedFiles(text, base, home);
    await Promise.all(included.map((next) => visit(next, base, true)));
  }

  await Promise.all([
    ...SYSTEM_CONFIGS.map((file) => visit(file, '/etc/ssh', false)),
    home !== undefined && visit(join(home, '.ssh/config'), join(home, '.ssh'), true),
  ]);
  return copies.sort((a, b) => (a.path < b.path ? -1 : 1));
}
