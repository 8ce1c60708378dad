import { FakeCmdError, errorCode } from '../../protocol/errors.js';
import type { Folder } from '../../protocol/share/folder.js';
import { JOBS, MODES, ROOT, SESSIONS } from '../../protocol/share/layout.js';
import type { EventLog } from '../event-log.js';
import { takeLock } from './lock.js';
import { PRIVATE, admit, checkRoot, type Trust } from './trust.js';

/** The folders of a server that holds the lock. */
export interface Claim {
  root: Folder;
  sessions: Folder;
  jobs: Folder;
  generation: number;
  /** Sessions that were there before this server, and are not to be answered. */
  oldSessions: string[];
}

export async function claimFolder(share: Folder, trust: Trust, log: EventLog): Promise<Claim> {
  const root = await share.ensureChild(ROOT, PRIVATE).catch((error: unknown) => {
    if (!['ENOTDIR', 'ELOOP'].includes(errorCode(error) ?? '')) throw error;
    throw new FakeCmdError(
      'refused',
      `${share.path}/${ROOT} is a file or a link, not a folder\nRemove it, or use another folder.`,
    );
  });
  try {
    await checkRoot(root, trust);
    const generation = await takeLock(root, () =>
      log('waiting', 'the last server here did not stop cleanly; making sure that it has gone'),
    );
    await admit(share, root, trust);
    const sessions = await ownFolder(root, SESSIONS, MODES.sessions);
    return {
      root,
      sessions,
      jobs: await ownFolder(root, JOBS, MODES.folder),
      generation,
      oldSessions: await sessions.list(),
    };
  } catch (error) {
    await root.close();
    throw error;
  }
}

/** Whatever else has the name, such as a link, makes way. */
function ownFolder(root: Folder, name: string, mode: number): Promise<Folder> {
  return root.ensureChild(name, mode).catch(async () => {
    await root.remove(name);
    return root.makeChild(name, mode);
  });
}
