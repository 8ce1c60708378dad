// All that the whole-file transport asks of the shared folder. It needs no rename, lock, file time or true size.
import { ignore } from '../../common/async.js';
import { onShare } from '../share/calls.js';
import { isGone } from '../share/filesystem.js';
import type { Folder } from '../share/folder.js';
import { FILES, MODES, ROOT } from '../share/layout.js';
import { freshChild, refreshListing } from '../share/listing-cache.js';
import { DOORBELL, DOORBELL_SIZE, SERVERS } from './layout.js';

export interface StoreProfile {
  /** A listing stays as it was until `refresh`, which costs calls. */
  cachesListings: boolean;
  /** A file leaves this machine only some time after it was closed, and later still if it is written again. */
  delaysWrites: boolean;
}

/** Whole files, in folders of one level. */
export interface FileStore {
  readonly profile: StoreProfile;
  /** Makes this side's inbox, with a doorbell if listings are cached. */
  makeInbox(folder: string, mode: number): Promise<void>;
  /** Makes the next listing show what other machines have written. Nothing else of ours may be using that folder. */
  refresh(folder: string): Promise<void>;
  /** Without a folder, it gives the names of the folders. */
  list(folder?: string): Promise<string[]>;
  /** Fills `buffer` as far as the file goes, and gives that part. */
  read(folder: string, name: string, buffer: Buffer): Promise<Buffer>;
  /** Makes the folder if need be. A file of that name is overwritten, and may keep its length. */
  write(folder: string, name: string, parts: Buffer[]): Promise<void>;
  remove(folder: string, name: string): Promise<void>;
  removeFolder(folder: string): Promise<void>;
}

/** Makes a file of zeros. Resolves with whether it went into rclone's cache, from which it is uploaded only later. */
export async function makeBlank(folder: Folder, name: string, size: number, mode: number): Promise<boolean> {
  const file = await folder.createFile(name, mode);
  return onShare(async () => {
    await file.write(Buffer.alloc(size));
    // Only in that cache can rclone change a file's size.
    const isCached =
      folder.filesystem.name === 'fuse.rclone' && (await file.truncate(size + 1).then(() => true, ignore));
    if (isCached) await file.truncate(size);
    return isCached === true;
  }).finally(() => onShare(() => file.close()));
}

/** `.fake-cmd/files` on the share. */
export class FolderStore implements FileStore {
  readonly profile: StoreProfile;

  private constructor(
    private readonly files: Folder,
    isSynchronised: boolean,
  ) {
    this.profile = { cachesListings: files.filesystem.listingRefresh !== undefined, delaysWrites: isSynchronised };
  }

  /** For a server. */
  static async make(root: Folder, isSynchronised: boolean): Promise<FolderStore> {
    const files = await root.ensureChild(FILES, MODES.sessions);
    await (await files.ensureChild(SERVERS, MODES.folder)).close();
    return new FolderStore(files, isSynchronised);
  }

  /** For a client. It fails with ENOENT where no server has made it. */
  static async find(share: Folder, isSynchronised: boolean): Promise<FolderStore> {
    const root = await freshChild(share, ROOT);
    return new FolderStore(await freshChild(root, FILES).finally(() => root.close()), isSynchronised);
  }

  /** s3fs crashes if one process removes a folder while another makes a file in it. */
  get removalCanCrash(): boolean {
    return this.files.filesystem.name === 'fuse.s3fs';
  }

  async makeInbox(folder: string, mode: number): Promise<void> {
    const inbox = await this.files.ensureChild(folder, mode);
    try {
      if (this.profile.cachesListings && (await makeBlank(inbox, DOORBELL, DOORBELL_SIZE, MODES.doorbell)))
        this.profile.delaysWrites = true;
    } finally {
      await inbox.close();
    }
  }

  refresh(folder: string): Promise<void> {
    return refreshListing(this.files, folder);
  }

  list(folder?: string): Promise<string[]> {
    return folder === undefined ? this.files.list() : this.#within(folder, (open) => open.list());
  }

  read(folder: string, name: string, buffer: Buffer): Promise<Buffer> {
    return this.#within(folder, (open) => open.readInto(name, buffer));
  }

  async write(folder: string, name: string, parts: Buffer[]): Promise<void> {
    const mode = name === DOORBELL ? MODES.doorbell : MODES.file;
    const write = (): Promise<void> => this.#within(folder, (open) => open.overwrite(name, parts, mode));
    try {
      await write();
    } catch (error) {
      if (!isGone(error)) throw error;
      // The folder has yet to arrive, or a cache hides it.
      await (await this.files.ensureChild(folder, folder === SERVERS ? MODES.folder : MODES.session)).close();
      await write();
    }
  }

  remove(folder: string, name: string): Promise<void> {
    return this.#within(folder, (open) => open.remove(name));
  }

  async removeFolder(folder: string): Promise<void> {
    await this.refresh(folder).catch(ignore);
    await this.files.removeTree(folder);
  }

  close(): Promise<void> {
    return this.files.close();
  }

  /** A folder is opened for each call, since a refresh or a synchroniser may replace it. */
  async #within<T>(folder: string, use: (open: Folder) => Promise<T>): Promise<T> {
    const open = await this.files.child(folder);
    return use(open).finally(() => open.close());
  }
}
