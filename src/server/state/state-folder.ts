import { createHash } from 'node:crypto';
import { basename, join } from 'node:path';
import { dataFolder, stateFolder } from '../../common/local-folders.js';
import { openShare } from '../../protocol/share/open-share.js';

/** Where the server of one shared folder keeps what must not be on the share. `dir` is a real path. */
export function serverStateFolder(dir: string): string {
  const name = basename(dir)
    .replace(/[^\w.-]/g, '_')
    .slice(0, 40);
  return join(stateFolder(), 'servers', `${name}-${createHash('sha256').update(dir).digest('hex').slice(0, 16)}`);
}

/** As `serverStateFolder`, for a folder as the user named it. */
export async function findStateFolder(dir: string): Promise<string> {
  const share = await openShare(dir);
  await share.close();
  return serverStateFolder(share.path);
}

/** Has a `.fake-cmd` of its own, for what a folder that moves only whole files can't hold: the lock, and jobs' logs. */
export function ownDiskFolderOf(dir: string): string {
  return join(serverStateFolder(dir), 'own-disk');
}

/** Says which processes hold which named networks. */
export function networksFolderOf(dir: string): string {
  return join(serverStateFolder(dir), 'networks');
}

/** The socket of the command `job`. Not under the state, which commands can't see. */
export function jobSocketOf(dir: string): string {
  return join(dataFolder(), 'sockets', basename(serverStateFolder(dir)));
}

/** Where operators' working folders are, unless the server is told otherwise. Not under the state, which is hidden. */
export function usersFolderOf(dir: string): string {
  return join(dataFolder(), 'users', basename(serverStateFolder(dir)));
}
