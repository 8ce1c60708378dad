import { errorCode } from '../../protocol/errors.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { DOORBELL, HEARTBEAT, JOBS, ROOT, SERVER_FILE, SESSIONS } from '../../protocol/share/layout.js';
import { ServerFileSchema, describeServer, readPageOnce } from '../../protocol/share/server-files.js';

/** Why the folder is no longer this server's, if it isn't. An outage is no reason. */
export async function whyEvicted(share: Folder, server: string): Promise<string | undefined> {
  const deleted = (name: string): string =>
    `${share.path}/${name} was deleted under the running server\nStart the server again.`;
  let root: Folder | undefined;
  try {
    root = await share.child(ROOT);
    const holder = await readPageOnce(root, SERVER_FILE, ServerFileSchema);
    if (holder && holder.id !== server) {
      return `another server (${describeServer(holder)}) has taken ${share.path} over`;
    }
    const names = await root.list();
    const missing = [HEARTBEAT, DOORBELL, SESSIONS, JOBS].find((name) => !names.includes(name));
    return missing && deleted(`${ROOT}/${missing}`);
  } catch (error) {
    return isGone(error) || ['ENOTDIR', 'ELOOP', 'EFTYPE'].includes(errorCode(error) ?? '') ? deleted(ROOT) : undefined;
  } finally {
    await root?.close();
  }
}
