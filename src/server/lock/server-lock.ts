import { FakeCmdError, errorCode, errorMessage } from '../../common/errors.js';
import { whoAndWhere } from '../../common/account.js';
import { machineId } from '../../common/machine.js';
import { FEATURES } from '../../protocol/messages/features.js';
import { publicKeyOf, type Identity } from '../../protocol/session/identity.js';
import { enableFileLocks } from '../../protocol/share/file-lock.js';
import { isFull } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { JOBS, LOCK, MODES, ROOT, SESSIONS, newId } from '../../protocol/share/layout.js';
import type { ServerFile } from '../../protocol/share/server-files.js';
import { copyIdOf } from '../../protocol/share/whole-files.js';
import { FORMAT, VERSION } from '../../protocol/version.js';
import type { EventLog } from '../state/event-log.js';
import { takeGeneration } from './generation.js';
import { HeartbeatWriter } from './heartbeat.js';
import { Remover } from './remover.js';
import { waitForStaleFolders } from './stale-folders.js';
import { PRIVATE, checkOwnerAndModes, inheritGroup, setRootMode, type Trust } from './trust.js';

const TROUBLE_LOG_MS = 30_000;
const NO_FOLDER = ['ENOTDIR', 'ELOOP'];

export interface LockRequest {
  /** What server.json is to say, apart from the generation and the copy. */
  self: ServerFile;
  log: EventLog;
  onEvicted(why: string): void;
  stopped: Promise<object>;
}

export async function describeSelf(identity: Identity, trust: Trust): Promise<ServerFile> {
  const protocol = { format: FORMAT, version: VERSION, features: [...FEATURES] };
  const self = { id: newId(), generation: 0, publicKey: publicKeyOf(identity), trust, pid: process.pid };
  return { ...protocol, ...self, ...whoAndWhere(), machine: await machineId(), startedAt: new Date().toISOString() };
}

export function makeRoot(share: Folder): Promise<Folder> {
  return share.ensureChild(ROOT, PRIVATE).catch((error: unknown) => {
    if (!NO_FOLDER.includes(errorCode(error) ?? '')) throw error;
    throw new FakeCmdError(
      'refused',
      `${share.path}/${ROOT} is a file or a link, not a folder\nRemove it, or use another folder.`,
    );
  });
}

/** Makes this process the one server of a shared folder, and holds `.fake-cmd` and the folders in it open. */
export class ServerLock {
  readonly remover = new Remover();
  #troubleLoggedAt = -Infinity;

  private constructor(
    /** What server.json said at the start. */
    readonly server: ServerFile,
    private readonly share: Folder,
    readonly folders: Record<'root' | 'sessions' | 'jobs', Folder>,
    /** Sessions of earlier servers. Their TLS state is gone, so they can only be removed. */
    readonly oldSessions: string[],
    readonly heartbeat: HeartbeatWriter,
    private readonly log: EventLog,
  ) {}

  /** Rejects if another server has the folder. `onEvicted` is called if it is later deleted or taken over. */
  static async take(
    share: Folder,
    { self, log, onEvicted, stopped }: LockRequest,
    beatsOnDemand = false,
  ): Promise<ServerLock> {
    const { trust } = self;
    await waitForStaleFolders(share, [ROOT], log, stopped);
    const root = await makeRoot(share);
    let sessions: Folder | undefined, jobs: Folder | undefined;
    try {
      await checkOwnerAndModes(root, trust);
      // These are cached apart from the folder that held them, so they can show even in one that was just made.
      await waitForStaleFolders(root, [LOCK, SESSIONS, JOBS], log, stopped);
      const generation = await takeGeneration(root, () =>
        log('waiting', 'the last server here did not stop cleanly; making sure that it has gone'),
      );
      await setRootMode(share, root, trust);
      await enableFileLocks(root);
      sessions = await forceFolder(root, SESSIONS, MODES.sessions);
      const oldSessions = await sessions.list();
      jobs = await forceFolder(root, JOBS, MODES.folder);
      await inheritGroup(share, [root, sessions, jobs]);
      const server = { ...self, generation, copy: await copyIdOf(root) };
      const heartbeat = await HeartbeatWriter.start(share, root, server, onEvicted, beatsOnDemand);
      return new ServerLock(server, share, { root, sessions, jobs }, oldSessions, heartbeat, log);
    } catch (error) {
      await Promise.all([sessions?.close(), jobs?.close(), root.close()]);
      throw error;
    }
  }

  /** Call when a write to the share has failed and will be tried again. Clients learn of a full share by the heartbeat. */
  readonly onTrouble = (error: unknown): void => {
    if (isFull(error)) this.heartbeat.noteShareFull();
    if (performance.now() - this.#troubleLoggedAt < TROUBLE_LOG_MS) return;
    this.#troubleLoggedAt = performance.now();
    const full = 'the share is full or over quota; output is held back until there is room';
    this.log('trouble', isFull(error) ? full : `waiting for the share: ${errorMessage(error)}`);
  };

  /** Lets every user reach `.fake-cmd`. Call only once `Access` asks for keys, or anyone could run commands. */
  async openToKeys(): Promise<void> {
    await this.heartbeat.updateServerFile({ trust: 'keys' });
    await setRootMode(this.share, this.folders.root, 'keys');
  }

  async closeFolders(): Promise<void> {
    await Promise.all(Object.values(this.folders).map((folder) => folder.close()));
  }
}

/** A file or link of that name is replaced. Following a planted link would make the server write outside the share. */
function forceFolder(root: Folder, name: string, mode: number): Promise<Folder> {
  return root.ensureChild(name, mode).catch(async (error: unknown) => {
    if (!NO_FOLDER.includes(errorCode(error) ?? '')) throw error;
    await root.remove(name);
    return root.makeChild(name, mode);
  });
}
