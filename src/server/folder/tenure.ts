import { errorCode } from '../../protocol/errors.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { DOORBELL, HEARTBEAT, JOBS, ROOT, SERVER_FILE, SESSIONS } from '../../protocol/share/layout.js';
import { HeartbeatSchema, ServerFileSchema, describeServer, readPageOnce } from '../../protocol/share/server-files.js';

export interface Tenure {
  /** Why the folder is no longer this server's. An outage is no reason. */
  evicted?: string;
  /** The folder is still its own, but no client can read its server.json. */
  damaged?: boolean;
}

export async function checkTenure(share: Folder, server: string): Promise<Tenure> {
  const deleted = (name: string): Tenure => ({
    evicted: `${share.path}/${name} was deleted under the running server\nStart the server again.`,
  });
  let root: Folder | undefined;
  try {
    root = await share.child(ROOT);
    const holder = await readPageOnce(root, SERVER_FILE, ServerFileSchema);
    if (holder && holder.id !== server) {
      return { evicted: `another server (${describeServer(holder)}) has taken ${share.path} over` };
    }
    const names = await root.list();
    const missing = [HEARTBEAT, DOORBELL, SESSIONS, JOBS].find((name) => !names.includes(name));
    if (missing) return deleted(`${ROOT}/${missing}`);
    // A successor's page may be half written, but it has written the heartbeat first.
    return { damaged: !holder && (await readPageOnce(root, HEARTBEAT, HeartbeatSchema))?.server === server };
  } catch (error) {
    return isGone(error) || ['ENOTDIR', 'ELOOP', 'EFTYPE'].includes(errorCode(error) ?? '') ? deleted(ROOT) : {};
  } finally {
    await root?.close();
  }
}
