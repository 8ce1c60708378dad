import { createHash } from 'node:crypto';
import { rmdir } from 'node:fs/promises';
import { watch, type FSWatcher } from 'chokidar';
import { ignore } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { MODES, newId } from '../../protocol/share/layout.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';
import { PRIVATE, checkOwnerAndModes } from '../lock/trust.js';
import { DROP, freeBase, markerOf, parseMarker, scriptName } from './names.js';
import { Runs, type RunContext } from './runs.js';
import { LARGEST_SCRIPT } from './script.js';

const POLL_MS = 500;
/** A script must be unchanged for this long, or half of it could run: SMB and sshfs show writes up to a second late. */
const SETTLE_MS = 2000;
const CANCEL_GRACE_MS = 10_000;

export interface DropContext extends RunContext {
  share: Folder;
  trustFolder: boolean;
}

async function openChecked(share: Folder, trustFolder: boolean): Promise<Folder> {
  const folder = await share.ensureChild(DROP, PRIVATE).catch((error: unknown) => {
    throw new FakeCmdError(
      'refused',
      `can't use ${share.path}/${DROP}: ${errorMessage(error)}\nIt has to be a folder, and not a link.`,
    );
  });
  // A dropped script carries no key, so only this folder's mode keeps others from running commands.
  await checkOwnerAndModes(
    folder,
    trustFolder ? 'folder' : 'owner',
    'Leave out --drop, or add --trust-folder to let whoever can write there run commands.',
  ).catch(async (error: unknown) => {
    await folder.close();
    throw error;
  });
  return folder;
}

/** Throws what `DropFolder.open` would, and leaves no folder in which a script would wait for nothing. */
export async function checkDropFolder(share: Folder, trustFolder: boolean): Promise<void> {
  const wasThere = (await share.list()).includes(DROP);
  try {
    await (await openChecked(share, trustFolder)).close();
  } finally {
    if (!wasThere) await share.at(DROP, rmdir).catch(ignore);
  }
}

/** Finds each script that is copied into DIR/drop, and claims it, so that it runs once. */
export class DropFolder {
  /** What each waiting script last looked like, and since when. */
  #waiting = new Map<string, { digest: string; since: number }>();
  readonly #runs: Runs;
  readonly #backoff = new PollBackoff(() => POLL_MS);
  #watcher: FSWatcher | undefined;
  #polling: Promise<void> | undefined;
  #claiming = true;

  private constructor(
    private readonly folder: Folder,
    private readonly context: DropContext,
  ) {
    this.#runs = new Runs(folder, context);
  }

  static async open(context: DropContext): Promise<DropFolder> {
    const folder = await openChecked(context.share, context.trustFolder);
    await folder.chmod(PRIVATE).catch(ignore);
    return new DropFolder(folder, context);
  }

  async start(): Promise<void> {
    const files = await this.folder.list();
    for (const claimed of files.flatMap((file) => parseMarker(file) ?? [])) {
      if (files.includes(`${claimed.base}.script`) && !files.includes(`${claimed.base}.exit`))
        this.#runs.begin(claimed);
      else await this.folder.remove(markerOf(claimed));
    }
    // chokidar only wakes the polling early. It relies on the folder's mtime, which NFS can cache for a minute.
    const ignored = (path: string): boolean => path !== this.folder.path && !/\.(sh|cancel)$/i.test(path);
    const usePolling = !this.folder.filesystem.local;
    this.#watcher = watch(this.folder.path, {
      depth: 0,
      followSymlinks: false,
      ignored,
      usePolling,
      interval: POLL_MS,
    });
    this.#watcher.on('all', this.#backoff.wake).on('error', ignore);
    this.#polling = this.#poll();
    this.context.log('drop', `scripts copied into ${this.folder.path} are run`);
  }

  async stopClaiming(): Promise<void> {
    this.#claiming = false;
    this.#backoff.wake();
    await Promise.all([this.#polling, this.#watcher?.close()]);
  }

  async close(): Promise<void> {
    await this.#runs.close();
    await this.folder.close();
  }

  async #poll(): Promise<void> {
    for (let lastFailure = ''; this.#claiming; await this.#backoff.wait(true)) {
      await this.#scan().catch((error: unknown) => {
        if (errorMessage(error) !== lastFailure)
          this.context.log('trouble', `in the drop folder: ${errorMessage(error)}`);
        lastFailure = errorMessage(error);
      });
    }
  }

  async #scan(): Promise<void> {
    const files = (await this.folder.list()).sort();
    const before = this.#waiting;
    this.#waiting = new Map();
    for (const file of files) {
      const name = scriptName(file);
      // A file that is being copied can be empty for as long as the copy lasts.
      const bytes = name && (await this.folder.readFile(file, LARGEST_SCRIPT + 1).catch(ignore));
      if (!name || !bytes?.length) continue;
      const digest = createHash('sha256').update(bytes).digest('hex');
      const seen = before.get(file);
      const since = seen?.digest === digest ? seen.since : performance.now();
      this.#waiting.set(file, { digest, since });
      if (performance.now() - since >= SETTLE_MS && this.#claiming) await this.#claim(file, name, files);
    }
    for (const file of files) if (file.endsWith('.cancel')) await this.#cancel(file);
  }

  async #claim(file: string, name: string, files: string[]): Promise<void> {
    const base = freeBase(name, [...files, ...this.#runs.active.map((run) => `${run.base}.script`)]);
    const claimed = { name, base, job: newId() };
    await closeHandle(await this.folder.createFile(markerOf(claimed), MODES.file));
    try {
      await this.folder.rename(file, `${base}.script`);
    } catch (error) {
      await this.folder.remove(markerOf(claimed));
      throw error;
    }
    this.#waiting.delete(file);
    this.#runs.begin(claimed);
  }

  async #cancel(file: string): Promise<void> {
    const { jobs } = this.context;
    const name = file.slice(0, -'.cancel'.length);
    const runs = this.#runs.active.filter((run) => run.name === name || run.base === name);
    const tooEarly =
      [...this.#waiting.keys()].some((waiting) => scriptName(waiting) === name) ||
      runs.some(({ job }) => !jobs.has(job));
    if (tooEarly) return;
    for (const { job } of runs) jobs.get(job).stop('cancelled while it was queued', CANCEL_GRACE_MS);
    await this.folder.remove(file);
  }
}
