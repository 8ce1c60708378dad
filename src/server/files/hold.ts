import { mkdir } from 'node:fs/promises';
import { ignore } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { inboxOf } from '../../protocol/files/layout.js';
import { FolderStore } from '../../protocol/files/store.js';
import { isFull } from '../../protocol/share/filesystem.js';
import { Folder } from '../../protocol/share/folder.js';
import { JOBS, MODES, ROOT } from '../../protocol/share/layout.js';
import { openJobsFolder } from '../../protocol/share/open-share.js';
import type { Heartbeat } from '../../protocol/share/server-files.js';
import type { LogFolder } from '../jobs/jobs.js';
import { ServerLock, makeRoot, type LockRequest } from '../lock/server-lock.js';
import { PRIVATE, setRootMode } from '../lock/trust.js';
import { ownDiskFolderOf, serverStateFolder } from '../state/state-folder.js';
import { Announcer } from './announcer.js';
import { KEYS_NEEDED, type Ways } from './ways.js';

/** What a server needs in order to answer by whole files. */
export interface FilesHold {
  store: FolderStore;
  announcer: Announcer;
}

/** A server's hold on its shared folder: a lock in place, an announcement, or both. */
export class FolderHold {
  /** Without the transport in place, this is on the server's own disk, where it keeps out a second server of this user. */
  lock!: ServerLock;
  files: FilesHold | undefined;
  /** Where the logs of jobs lie, for clients of each transport. */
  logs!: { onShare: LogFolder; onServer: LogFolder };
  #root: Folder | undefined;
  readonly #opened: { close(): Promise<void> }[] = [];

  constructor(
    private readonly share: Folder,
    readonly ways: Ways,
  ) {}

  /** Rejects if another server has the folder. `release` is due in any case. */
  async take(request: LockRequest): Promise<void> {
    const { share, ways } = this;
    const { log, trust } = request;
    if (!ways.inPlace) {
      this.lock = await ServerLock.take(await this.#openOwnDisk(), { ...request, trust: 'folder' });
      await this.lock.heartbeat.updateServerFile({ trust });
      const onServer = { dir: ownDiskFolderOf(share.path), folder: this.lock.folders.jobs };
      // An earlier server may have answered in place, and left logs there.
      const left = await openJobsFolder(share.path).then((folder) => this.#keep(folder), ignore);
      this.logs = { onServer, onShare: left ? { dir: share.path, folder: left } : onServer };
      this.#root = this.#keep(await makeRoot(share));
      await setRootMode(share, this.#root, trust);
      return this.#announce(this.#root, request);
    }
    this.lock = await ServerLock.take(share, request, ways.files && ways.wholeFiles !== undefined);
    const onShare = { dir: share.path, folder: this.lock.folders.jobs };
    this.logs = { onShare, onServer: onShare };
    try {
      const ownRoot = this.#keep(await (await this.#openOwnDisk()).ensureChild(ROOT, PRIVATE));
      this.logs.onServer = {
        dir: ownDiskFolderOf(share.path),
        folder: this.#keep(await ownRoot.ensureChild(JOBS, MODES.folder)),
      };
      if (ways.files) await this.#announce(this.lock.folders.root, request);
    } catch (error) {
      // Only another server is a reason to stop. A full disk is none, since a client could clear it.
      if (error instanceof FakeCmdError && error.kind === 'failed') throw error;
      if (ways.files) log('WARNING', `clients can't connect with --transport files: ${errorMessage(error)}`);
    }
    if (!ways.wholeFiles || (this.files && trust !== 'owner')) return;
    const same = ways.wholeFiles.kind === 'object-store' ? 'mount' : 'copy';
    log('WARNING', `${ways.wholeFiles.description}, so only clients of this same ${same} can connect for now.`);
    for (const line of (this.files ? KEYS_NEEDED : 'Leave out --transport in-place.').split('\n')) log('WARNING', line);
  }

  /** Lets clients by whole files find the server. */
  async serve(load: () => Heartbeat['load']): Promise<void> {
    this.lock.heartbeat.load = load;
    const serving = this.files?.announcer.serve(load);
    await (this.ways.inPlace ? serving?.catch(this.onTrouble) : serving);
  }

  /** Empty on a folder where that needs no saying. */
  describeWays(): string {
    if (!this.ways.inPlace) return ', by whole files';
    return this.ways.wholeFiles && this.files ? ', in place and by whole files' : '';
  }

  /** Call when a write to the share has failed and will be tried again. */
  readonly onTrouble = (error: unknown): void => {
    if (isFull(error)) this.files?.announcer.noteShareFull();
    this.lock.onTrouble(error);
  };

  /** Lets every user reach `.fake-cmd`. Call only once `Access` asks for keys, or anyone could run commands. */
  async openToKeys(): Promise<void> {
    await this.lock.openToKeys();
    if (this.#root) await setRootMode(this.share, this.#root, 'keys');
    await this.files?.announcer.update({ trust: 'keys' });
  }

  /** Tells clients by whole files that the server has gone, and removes its inbox. */
  async withdraw(state: 'stopped' | 'restarting'): Promise<void> {
    await this.files?.announcer.stop(state);
    await this.files?.store.removeFolder(inboxOf(this.lock.server.id)).catch(ignore);
  }

  async closeFolders(): Promise<void> {
    await Promise.all([this.lock?.closeFolders(), ...this.#opened.map((each) => each.close())]);
  }

  async #announce(root: Folder, { trust, log, onEvicted, stopped }: LockRequest): Promise<void> {
    const { inPlace, wholeFiles } = this.ways;
    const store = this.#keep(await FolderStore.make(root, wholeFiles?.kind === 'synchronised'));
    const server = { ...this.lock.server, trust, copy: inPlace ? this.lock.server.copy : undefined };
    await store.makeInbox(inboxOf(server.id), MODES.sessions);
    const context = { store, server, inPlace, log, onEvicted, stopped, rootPath: root.path, trustsLock: !wholeFiles };
    const announcer = await Announcer.start({ ...context, state: serverStateFolder(this.share.path) }).catch(
      async (error: unknown) => {
        await store.removeFolder(inboxOf(server.id)).catch(ignore);
        throw error;
      },
    );
    this.files = { store, announcer };
  }

  async #openOwnDisk(): Promise<Folder> {
    const path = ownDiskFolderOf(this.share.path);
    await mkdir(path, { recursive: true, mode: PRIVATE });
    return this.#keep(await Folder.open(path));
  }

  #keep<Open extends { close(): Promise<void> }>(open: Open): Open {
    this.#opened.push(open);
    return open;
  }
}
