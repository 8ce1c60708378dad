import { ignore } from '../../common/async.js';
import { FakeCmdError, errorCode } from '../../common/errors.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { HEARTBEAT, LOCK, MODES } from '../../protocol/share/layout.js';
import { HeartbeatSchema, describeServer, readPageOnce, type ServerFile } from '../../protocol/share/server-files.js';
import { observeHolder } from './holder.js';

/** Old lock files stay for a while, or a host with a stale cached listing could take a number a second time. */
const KEPT_GENERATIONS = 16;

/**
 * Becomes the folder's one server, or says who is. The lock is the highest numbered file in server.lock. Taking it
 * over means creating the next with O_EXCL, which succeeds for only one of several servers that try at once.
 */
export async function takeGeneration(root: Folder, onWait: () => void): Promise<number> {
  const lock = await root.ensureChild(LOCK, MODES.folder).catch(async () => {
    // Remove a file or link of that name. If another server has just made the folder, unlink fails and leaves it.
    await root.remove(LOCK).catch(ignore);
    return root.ensureChild(LOCK, MODES.folder);
  });
  try {
    const taken = (await lock.list()).filter((name) => /^\d{1,12}$/.test(name)).map(Number);
    let generation = Math.max(
      0,
      ...taken,
      (await readPageOnce(root, HEARTBEAT, HeartbeatSchema).catch(ignore))?.generation ?? 0,
    );
    for (; ; generation++) {
      const found = generation > 0 ? await observeHolder(root, generation, onWait) : undefined;
      if (found?.state === 'serving' || found?.state === 'suspended') throw alreadyServed(root, found.server);
      if (await createOnce(lock, String(generation + 1))) break;
    }
    await Promise.all(
      taken.filter((old) => old < generation - KEPT_GENERATIONS).map((old) => lock.remove(String(old)).catch(ignore)),
    );
    return generation + 1;
  } finally {
    await lock.close();
  }
}

async function createOnce(lock: Folder, name: string): Promise<boolean> {
  try {
    await closeHandle(await lock.createFile(name, MODES.file));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}

export function alreadyServed(root: Pick<Folder, 'path'>, holder: ServerFile | undefined): FakeCmdError {
  const who = holder ? `: ${describeServer(holder)}` : '';
  return new FakeCmdError(
    'failed',
    `a server already holds ${root.path}${who}\nStop that one, or give this one another folder.`,
  );
}
