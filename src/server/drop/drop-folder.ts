import { createHash } from 'node:crypto';
import { watch, type FSWatcher } from 'chokidar';
import { ignore, within } from '../../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { endingWithoutExit, type Ending } from '../../protocol/job/ending.js';
import { jobKeys, type Identity } from '../../protocol/session/identity.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { MODES, newId } from '../../protocol/share/layout.js';
import { Pacer } from '../../protocol/wake/pacer.js';
import type { EventLog } from '../event-log.js';
import { PRIVATE, checkRoot } from '../folder/trust.js';
import type { Job } from '../jobs/job.js';
import type { Jobs } from '../jobs/jobs.js';
import { freeBase, markerOf, parseMarker, scriptName, type Claimed } from './names.js';
import { Results } from './results.js';
import { LARGEST_SCRIPT, scriptCommand } from './script.js';

const DROP = 'drop';
const LOOK_MS = 500;
/** SMB and sshfs show another host's write up to a second late. */
const SETTLE_MS = 2000;
const CANCEL_GRACE_MS = 10_000;
const FINISH_MS = 2000;

export interface DropContext {
  share: Folder;
  identity: Identity;
  trustFolder: boolean;
  jobs: Jobs;
  jobsFolder: Folder;
  log: EventLog;
  onTrouble(error: unknown): void;
}

interface Run extends Claimed {
  results?: Results;
  done?: Promise<void>;
}

/** Runs each script that is copied into DIR/drop, once, as an ordinary detached job. */
export class DropFolder {
  /** What each waiting script last looked like, and since when. */
  #waiting = new Map<string, { digest: string; since: number }>();
  readonly #runs = new Set<Run>();
  readonly #pacer = new Pacer(() => LOOK_MS);
  readonly #stopping = new AbortController();
  #watcher: FSWatcher | undefined;
  #looking: Promise<void> | undefined;
  #claiming = true;

  private constructor(
    private readonly folder: Folder,
    private readonly context: DropContext,
  ) {}

  static async open(context: DropContext): Promise<DropFolder> {
    const folder = await context.share.ensureChild(DROP, PRIVATE).catch((error: unknown) => {
      throw new FakeCmdError(
        'refused',
        `can't use ${context.share.path}/${DROP}: ${errorMessage(error)}\nIt has to be a folder, and not a link.`,
      );
    });
    // Nothing but its mode guards it, whatever guards the sessions.
    await checkRoot(
      folder,
      context.trustFolder ? 'folder' : 'owner',
      'Leave out --drop, or add --trust-folder to let whoever can write there run commands.',
    );
    await folder.chmod(PRIVATE).catch(ignore);
    return new DropFolder(folder, context);
  }

  async start(): Promise<void> {
    const files = await this.folder.list();
    for (const claimed of files.flatMap((file) => parseMarker(file) ?? [])) {
      if (files.includes(`${claimed.base}.script`) && !files.includes(`${claimed.base}.exit`)) this.#begin(claimed);
      else await this.folder.remove(markerOf(claimed));
    }
    // Only a hint: on NFS a poll of the folder's times can be a minute late, where a listing is not.
    const ignored = (path: string): boolean => path !== this.folder.path && !/\.(sh|cancel)$/i.test(path);
    const usePolling = !this.folder.filesystem.local;
    this.#watcher = watch(this.folder.path, {
      depth: 0,
      followSymlinks: false,
      ignored,
      usePolling,
      interval: LOOK_MS,
    });
    this.#watcher.on('all', this.#pacer.wake).on('error', ignore);
    this.#looking = this.#keepLooking();
    this.context.log('drop', `scripts copied into ${this.folder.path} are run`);
  }

  async stopClaiming(): Promise<void> {
    this.#claiming = false;
    this.#pacer.wake();
    await Promise.all([this.#looking, this.#watcher?.close()]);
  }

  /** Completes the results of what has ended. The next server goes on with the rest. */
  async close(): Promise<void> {
    const { jobs } = this.context;
    const ended = [...this.#runs].filter(({ job }) => jobs.has(job) && jobs.get(job).info.ending);
    await within(FINISH_MS, Promise.all(ended.map(({ done }) => done)));
    this.#stopping.abort();
    for (const { results } of this.#runs) results?.stop();
    await Promise.all([...this.#runs].map(({ done }) => done));
    await this.folder.close();
  }

  async #keepLooking(): Promise<void> {
    for (let lastFailure = ''; this.#claiming; await this.#pacer.pause(true)) {
      await this.#look().catch((error: unknown) => {
        if (errorMessage(error) !== lastFailure)
          this.context.log('trouble', `in the drop folder: ${errorMessage(error)}`);
        lastFailure = errorMessage(error);
      });
    }
  }

  async #look(): Promise<void> {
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
    const base = freeBase(name, [...files, ...[...this.#runs].map((run) => `${run.base}.script`)]);
    const claimed = { name, base, job: newId() };
    await closeHandle(await this.folder.createFile(markerOf(claimed), MODES.file));
    try {
      await this.folder.rename(file, `${base}.script`);
    } catch (error) {
      await this.folder.remove(markerOf(claimed));
      throw error;
    }
    this.#waiting.delete(file);
    this.#begin(claimed);
  }

  async #cancel(file: string): Promise<void> {
    const { jobs } = this.context;
    const name = file.slice(0, -'.cancel'.length);
    const runs = [...this.#runs].filter((run) => run.name === name || run.base === name);
    const tooEarly =
      [...this.#waiting.keys()].some((waiting) => scriptName(waiting) === name) ||
      runs.some(({ job }) => !jobs.has(job));
    if (tooEarly) return;
    for (const { job } of runs) jobs.get(job).stop('cancelled while it was queued', CANCEL_GRACE_MS);
    await this.folder.remove(file);
  }

  #begin(run: Run): void {
    this.#runs.add(run);
    run.done = this.#run(run)
      .catch((error: unknown) => this.context.log('trouble', `${DROP}/${run.base}: ${errorMessage(error)}`))
      .finally(() => this.#runs.delete(run));
  }

  async #run(run: Run): Promise<void> {
    const { jobsFolder, onTrouble } = this.context;
    const results = (run.results = await Results.open(this.folder, run.base, {
      onTrouble,
      signal: this.#stopping.signal,
    }));
    try {
      const ending = await this.#jobOf(run).then(
        (job) => results.copy(job, jobsFolder).catch((error: unknown) => this.#endingOfUnreadable(error)),
        (error: unknown): Ending => endingWithoutExit('not-started', errorMessage(error)),
      );
      if (!ending) return;
      await results.finish(ending);
      await this.folder.remove(markerOf(run));
    } finally {
      await results.close();
    }
  }

  /** Without an exit file, the next server would take the script up again, and run it if its job had been removed. */
  #endingOfUnreadable(error: unknown): Ending | undefined {
    return this.#stopping.signal.aborted ? undefined : endingWithoutExit('lost', `lost: ${errorMessage(error)}`);
  }

  async #jobOf({ name, base, job }: Claimed): Promise<Job> {
    const { jobs, identity } = this.context;
    if (jobs.has(job)) return jobs.get(job);
    const command = scriptCommand(await this.folder.readFile(`${base}.script`, LARGEST_SCRIPT + 1), `${name}.sh`);
    const key = jobKeys(identity)(job).toString('hex');
    const request = { job, key, lifetime: 'detached', session: DROP, name: base, title: `${DROP}/${name}.sh` } as const;
    return jobs.submit(request, { spec: { command }, owner: `(${DROP})` });
  }
}
