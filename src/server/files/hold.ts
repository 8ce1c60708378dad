import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import type { Announcement } from '../../protocol/files/announcement.js';
import { inboxOf } from '../../protocol/files/layout.js';
import { FolderStore } from '../../protocol/files/store.js';
import { isFull } from '../../protocol/share/filesystem.js';
import { Folder } from '../../protocol/share/folder.js';
import { JOBS, MODES, ROOT } from '../../protocol/share/layout.js';
import { openJobsFolder } from '../../protocol/share/open-share.js';
import type { Heartbeat, ServerFile } from '../../protocol/share/server-files.js';
import { copyIdOf } from '../../protocol/share/whole-files.js';
import type { LogFolder } from '../jobs/jobs.js';
import { alreadyServed } from '../lock/generation.js';
import { holderIn, holderOnOwnDisk, isAlive } from '../lock/holder.js';
import { ServerLock, makeRoot, type LockRequest } from '../lock/server-lock.js';
import { PRIVATE, setRootMode } from '../lock/trust.js';
import { ownDiskFolderOf, serverStateFolder } from '../state/state-folder.js';
import { Announcer } from './announcer.js';
import { outwaitRivals, readLineage } from './rivals.js';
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

  /** Rejects if another server has the folder. `closeFolders` is due in any case. */
  async take(request: LockRequest): Promise<void> {
    const { inPlace, files, wholeFiles } = this.ways;
    // A server with the other lock could share this one's journal, and both would then run its queued jobs.
    const other = await (inPlace ? holderOnOwnDisk(this.share) : holderIn(this.share)).catch(ignore);
    if (other && isAlive(other)) throw alreadyServed({ path: join(this.share.path, ROOT) }, other.server);
    if (files) await this.#outwaitRivals(request).catch(ignoreUnlessRefused);
    if (!inPlace) return this.#takeForFilesOnly(request);
    this.lock = await ServerLock.take(this.share, request, files && wholeFiles !== undefined);
    const onShare = { dir: this.share.path, folder: this.lock.folders.jobs };
    this.logs = { onShare, onServer: onShare };
    const warn = (text: string): void => text.split('\n').forEach((line) => request.log('WARNING', line));
    try {
      const ownRoot = this.#keep(await (await this.#openOwnDisk()).ensureChild(ROOT, PRIVATE));
      this.logs.onServer = {
        dir: ownDiskFolderOf(this.share.path),
        folder: this.#keep(await ownRoot.ensureChild(JOBS, MODES.folder)),
      };
      if (files) await this.#announce(this.lock.folders.root, request);
    } catch (error) {
      // A full disk must not keep a server from starting, since a client could clear it.
      if (files) warn(`clients can't connect with --transport files: ${errorMessage(error)}`);
    }
    if (!wholeFiles || (files && request.self.trust !== 'owner')) return;
    const same = wholeFiles.kind === 'object-store' ? 'mount' : 'copy';
    warn(`${wholeFiles.description}, so only clients of this same ${same} can connect for now.`);
    warn(files ? KEYS_NEEDED : 'Leave out --transport in-place.');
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

  async #takeForFilesOnly(request: LockRequest): Promise<void> {
    const { share } = this;
    const { self } = request;
    // The state folder is private, whatever its filesystem makes of modes.
    this.lock = await ServerLock.take(await this.#openOwnDisk(), { ...request, self: { ...self, trust: 'folder' } });
    await this.lock.heartbeat.updateServerFile({ trust: self.trust });
    const onServer = { dir: ownDiskFolderOf(share.path), folder: this.lock.folders.jobs };
    // An earlier server may have answered in place, and left logs there.
    const left = await openJobsFolder(share.path).then((folder) => this.#keep(folder), ignore);
    this.logs = { onServer, onShare: left ? { dir: share.path, folder: left } : onServer };
    this.#root = this.#keep(await makeRoot(share));
    await setRootMode(share, this.#root, self.trust);
    await this.#announce(this.#root, request);
  }

  async #announcement(root: Folder, self: ServerFile): Promise<Announcement> {
    const { inPlace } = this.ways;
    const { servers: follows } = await readLineage(serverStateFolder(this.share.path));
    const copy = inPlace ? await copyIdOf(root) : undefined;
    return { ...self, copy, inPlace, follows, beat: 0, state: 'starting', wantsRings: false, delaysWrites: false };
  }

  /** It comes before the lock, whose files a synchroniser would carry to a rival's copy. */
  async #outwaitRivals(request: LockRequest): Promise<void> {
    const store = await FolderStore.find(this.share, this.ways.wholeFiles?.kind === 'synchronised');
    try {
      const root = await this.share.child(ROOT);
      const own = await this.#announcement(root, request.self).finally(() => root.close());
      await outwaitRivals({ store, rootPath: root.path, trustsLock: !this.ways.wholeFiles }, own, request);
    } finally {
      await store.close();
    }
  }

  async #announce(root: Folder, { self, onEvicted }: LockRequest): Promise<void> {
    const { wholeFiles } = this.ways;
    const store = this.#keep(await FolderStore.make(root, wholeFiles?.kind === 'synchronised'));
    const context = {
      store,
      onEvicted,
      rootPath: root.path,
      state: serverStateFolder(this.share.path),
      trustsLock: !wholeFiles,
    };
    await store.makeInbox(inboxOf(self.id), MODES.sessions);
    this.files = { store, announcer: await Announcer.start(context, await this.#announcement(root, self)) };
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

/** Whatever is wrong with the folder itself is found again, and explained, by what follows. */
function ignoreUnlessRefused(error: unknown): void {
  if (error instanceof FakeCmdError && error.kind === 'failed') throw error;
}
