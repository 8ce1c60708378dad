import { deferred, ignore } from '../../../common/async.js';
import { background, reportUnexpected } from '../../../common/background.js';
import type { Folder } from '../../../protocol/share/folder.js';
import { openJobsFolder } from '../../../protocol/share/open-share.js';
import type { Sandbox, SandboxSettings } from '../../sandbox/types.js';
import { openJobSandbox } from '../slurm/sandbox.js';
import { KeeperJob, type KeeperResources } from './job.js';
import type { FromKeeper } from './messages.js';

/** The process that holds detached jobs. They have its sandbox in common, as the server's own commands have the server's. */
export class Keeper implements KeeperResources {
  readonly #jobs = new Set<KeeperJob>();
  readonly #done = deferred();
  #everHeld = 0;
  readonly #jobsFolders = new Map<string, Promise<Folder>>();
  #sandbox: Promise<Sandbox> | undefined;
  /** Undefined once no more jobs can come. */
  #tellServer: ((message: FromKeeper) => void) | undefined;

  /** Without `tellServer`, it is for one job. */
  constructor(
    readonly sockets: Folder,
    tellServer?: (message: FromKeeper) => void,
  ) {
    this.#tellServer = tellServer;
  }

  /** Resolves once the job's socket listens. The order comes over that. */
  async hold(id: string): Promise<void> {
    const job = new KeeperJob(this, id);
    this.#jobs.add(job);
    this.#everHeld++;
    try {
      await job.listen();
    } catch (error) {
      this.#retire();
      this.#release(job, id);
      throw error;
    }
    this.#tellServer?.({ type: 'listening', job: id });
    background(job.finished().finally(() => this.#release(job, id)));
  }

  /** The server that started it has gone, or has no more jobs for it. */
  expectNoMore(): void {
    this.#tellServer = undefined;
    for (const job of this.#jobs) job.stopIfUnclaimed();
    if (this.#jobs.size === 0) this.#done.resolve();
  }

  /** For when the keeper itself is told to go, as at the machine's shutdown. */
  stop(graceMs: number): void {
    this.#retire();
    for (const job of this.#jobs) job.stop(graceMs);
  }

  /** With several jobs it is not known whose the failure is, and its text must not reach another job's owner. */
  noteFailure(message: string): void {
    this.#retire();
    this.#tellServer?.({ type: 'trouble', message });
    if (this.#everHeld === 1) for (const job of this.#jobs) job.noteFailure(message);
  }

  /** Resolves when it holds nothing, expects nothing, and has cleaned up. */
  async finished(): Promise<void> {
    await this.#done.promise;
    await (await this.#sandbox?.catch(ignore))?.close().catch(reportUnexpected);
  }

  // Orders share their settings, so these are opened once. After a failure, the next job tries afresh.
  jobsFolder(dir: string): Promise<Folder> {
    const known = this.#jobsFolders.get(dir);
    if (known) return known;
    const opening = openJobsFolder(dir);
    this.#jobsFolders.set(dir, opening);
    opening.catch(() => this.#jobsFolders.delete(dir));
    return opening;
  }

  sandbox(settings: SandboxSettings): Promise<Sandbox> {
    const prewarm = this.#tellServer !== undefined;
    return (this.#sandbox ??= openJobSandbox(settings, { prewarm }).catch((error: unknown) => {
      this.#sandbox = undefined;
      throw error;
    }));
  }

  #retire(): void {
    this.#tellServer?.({ type: 'retiring' });
  }

  #release(job: KeeperJob, id: string): void {
    this.#jobs.delete(job);
    if (this.#tellServer) this.#tellServer({ type: 'released', job: id });
    else if (this.#jobs.size === 0) this.#done.resolve();
  }
}
