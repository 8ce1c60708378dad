import { FakeCmdError } from '../../protocol/errors.js';
import type { Folder } from '../../protocol/share/folder.js';
import type { ServerFolders } from './discovery.js';

/**
 * An owner-only server is believed because nobody else could have written its files. `made` is a folder that this
 * client has just made: under root squash its owner, and not our own uid, is who we are on the share.
 */
export async function checkServer({ server, root }: ServerFolders, made: Folder): Promise<void> {
  if (server.trust !== 'owner') return;
  const [{ uid, mode }, ours] = await Promise.all([root.stat(), made.stat()]);
  if (uid !== ours.uid) {
    throw new FakeCmdError(
      'unreachable',
      `${root.path} belongs to another user (uid ${uid}), so its server is not trusted\nConnect as that user, or have its owner authorize your key, which \`fake-cmd-client DIR key\` prints.`,
    );
  }
  if (mode & 0o077) {
    throw new FakeCmdError(
      'unreachable',
      `${root.path} is open to other users (mode ${(mode & 0o777).toString(8)}), so its server is not trusted\nRestart the server, which makes it private. If modes mean nothing on this mount, authorize a key or start the server with --trust-folder.`,
    );
  }
}
