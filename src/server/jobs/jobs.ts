import { hostname } from 'node:os';
import { background } from '../../common/background.js';
import { ignore, withTimeout } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { commandText, type JobSpec } from '../../protocol/messages/spec.js';
import { ABSENCE_MS } from '../../protocol/files/timing.js';
import { chunkName, chunksAmong } from '../../protocol/log/record.js';
import { newJobInfo, type JobInfo, type Params } from '../../protocol/messages/requests.js';
import { OUTPUT_LOG } from '../../protocol/share/layout.js';
import { SERVER_LIMITS } from '../access/server-limits.js';
import type { Grant } from '../access/grant.js';
import { PendingWatch } from '../runners/slurm/programs.js';
import type { Audit } from '../access/audit-log.js';
import type { EventLog } from '../state/event-log.js';
import type { Remover } from '../lock/remover.js';
import type { RunnerContext } from '../runners/local.js';
import { HANG_UP_GRACE_MS } from '../runners/types.js';
import type { KeeperPool } from '../runners/keeper/pool.js';
import type { Sandbox } from '../sandbox/types.js';
import type { Queue } from './queue.js';
import { Job } from './job.js';
import type { JobRecord, Journal } from './journal.js';
import { Lull } from './lull.js';
import { Retention, type RetentionSettings } from './retention.js';
import { survivorsInfo, survivorsKey } from '../runners/survivors.js';

export const RIGHTS_CHANGED = "cancelled, since its key's rights were changed";
const STOP_GRACE_MS = 3000;
/** A removal that takes longer, as while another host reads the files, goes on in the background. */
const REMOVAL_MS = 2000;
/** Each check of a recovered job holds a folder open. */
const CHECKS_AT_ONCE = 32;

/** The parts of the server that a job uses. */
export interface JobContext extends RunnerContext {
  /** The folder that has `folder` as its `.fake-cmd/jobs`, for a keeper to open. */
  dir: string;
  sandbox: Sandbox;
  queue: Queue;
  lull: Lull;
  /** Shared by the jobs of this server and of its keepers, so that the batch system gets one query for all. */
  pending: PendingWatch;
  journal: Journal;
  remover: Remover;
  keepers: KeeperPool;
  retention: RetentionSettings;
  log: EventLog;
  audit: Audit;
  /** Lists the job in which the survivors of `command` go on. Undefined if it is listed already. */
  addSurvivors(command: JobRecord, id: string): Job | undefined;
  findJob(id: string): Job | undefined;
  isClosing(): boolean;
}

/** Where jobs' logs are kept. */
export type LogFolder = Pick<JobContext, 'dir' | 'folder'>;

export type Submission = Omit<Params<'run'>, 'window' | 'inputWindow' | 'spec'> & {
  session: string;
  logOnServer?: boolean;
  /** What lists show in place of the command. */
  title?: string;
  /** What the audit log shows, if not the title. */
  audited?: string;
  /** The command before any policy, if the job is one that `job rerun` may repeat. */
  asked?: JobSpec;
};

/** Every job that the server knows. */
export class Jobs {
  #all = new Map<string, Job>();
  readonly #retention: Retention;
  readonly #clientTimeouts = new Map<Job, NodeJS.Timeout>();
  #serial = 0;
  #closing = false;
  #handingOver = false;
  readonly #context: JobContext;
  /** As `#context`, for the jobs whose logs are on the server's own disk. */
  readonly #onServer: JobContext;

  constructor(
    context: Omit<JobContext, 'pending' | 'lull' | 'addSurvivors' | 'findJob' | 'isClosing'>,
    onServer: LogFolder = context,
  ) {
    this.#context = {
      ...context,
      pending: new PendingWatch(context.keepers.settings.containers.environment),
      lull: new Lull(),
      addSurvivors: (command, id) => this.#addSurvivors(command, id),
      findJob: (id) => this.#all.get(id),
      isClosing: () => this.#closing,
    };
    this.#onServer = { ...this.#context, dir: onServer.dir, folder: onServer.folder };
    this.#retention = new Retention(this.#context, (job) => this.remove(job).catch(ignore));
  }

  /** Takes up what earlier servers left: first what runs, which must get its slot back, and then the queue. */
  async recover(stillAllowed: (info: JobInfo) => boolean): Promise<void> {
    const jobs = (await this.#context.journal.load()).map((record) => this.#add(record));
    this.#serial = (jobs.at(-1)?.record.serial ?? 0) + 1;
    for (let from = 0; from < jobs.length; from += CHECKS_AT_ONCE)
      await Promise.all(jobs.slice(from, from + CHECKS_AT_ONCE).map((job) => job.checkStillQueued()));
    for (const job of jobs) if (!job.inServerQueue) job.resume();
    for (const job of jobs) {
      if (job.info.state === 'queued' && !stillAllowed(job.info)) job.stop(RIGHTS_CHANGED, 0);
    }
    for (const job of jobs) if (job.inServerQueue) job.resume();
    for (const job of jobs) if (!job.info.ending || (job.isPipe && job.record.log !== 'none')) this.awaitClient(job);
    await this.#retention.sweepUnknown([this.#context.folder, this.#onServer.folder], (id) => this.#all.has(id));
  }

  /** Whether this server is stopping, and the next will take over its clients. */
  get handingOver(): boolean {
    return this.#handingOver;
  }

  list(): Job[] {
    return [...this.#all.values()];
  }

  has(id: string): boolean {
    return this.#all.has(id);
  }

  get(id: string): Job {
    const job = this.#all.get(id);
    if (!job) throw new FakeCmdError('not-found', `there is no job ${id}`);
    return job;
  }

  /**
   * A request that comes twice gives the same job. `prepare` sees it at once, before it can start. A detached job is
   * on the server's disk and on the share by the time that this resolves, and never runs if this rejects.
   */
  async submit(submission: Submission, grant: Grant, prepare?: (job: Job) => void): Promise<Job> {
    const { job: id, key } = submission;
    const known = this.#all.get(id);
    if (known && (known.record.key !== key || known.info.owner !== grant.owner))
      throw new FakeCmdError('refused', `the job id ${id} is taken`);
    const job = known ?? this.#accept(submission, grant);
    prepare?.(job);
    await (known ? job.admitted : job.admit());
    return job;
  }

  /** Forgets a job that has ended, and deletes its files. */
  async remove(job: Job): Promise<void> {
    const { id, ending, state } = job.info;
    if (!ending) throw new FakeCmdError('failed', `job ${id} is still ${state}\nStop it first: job stop ${id}`);
    this.#all.delete(id);
    this.#retention.delete(job);
    await job.end.removable;
    // The record goes first: it may say `queued`, and without the files on the share a restart would run the job.
    await job.storage.forget().catch((error: unknown) => {
      this.#all = new Map([...this.#all.set(id, job)].sort(([, a], [, b]) => a.record.serial - b.record.serial));
      throw error;
    });
    await withTimeout(REMOVAL_MS, this.#context.remover.remove(job.logs, id));
  }

  /** Gives a disconnected client `keepSession` to attach again. Then a pipe is hung up, and any other job goes on. */
  awaitClient(job: Job): void {
    if (job.info.background) return;
    clearTimeout(this.#clientTimeouts.get(job));
    const giveUp = (): void => {
      this.#clientTimeouts.delete(job);
      if (job.inForeground || this.#closing) return;
      if (job.isPipe) this.hangUp(job);
      else if (!job.info.ending) job.toBackground();
    };
    const waitMs = this.#context.retention.keepSession * 1000 + (job.info.logOnServer ? ABSENCE_MS : 0);
    this.#clientTimeouts.set(job, setTimeout(giveUp, waitMs).unref());
  }

  /** For a pipe whose reader has gone before its end. */
  hangUp(job: Job): void {
    job.record.unread = true;
    job.hangUp();
    background(this.dropOutput(job));
  }

  /** For a pipe that may outlive its client. It is listed as a job unless losing its streams soon ends it. */
  async disconnect(job: Job): Promise<void> {
    if (!job.runner?.disconnect?.()) return this.hangUp(job);
    await withTimeout(HANG_UP_GRACE_MS, job.finished);
    if (job.info.ending) await this.dropOutput(job);
    else job.toBackground();
  }

  /** A pipe's output is of no use once its reader has left. */
  async dropOutput(job: Job): Promise<void> {
    clearTimeout(this.#clientTimeouts.get(job));
    this.#clientTimeouts.delete(job);
    await job.finished;
    job.record.log = 'none';
    await job.storage.save();
    const folder = await job.logs.child(job.info.id).catch(ignore);
    if (!folder) return;
    const chunks = chunksAmong(OUTPUT_LOG, await folder.list().catch(() => []));
    const names = chunks.map((chunk) => chunkName(OUTPUT_LOG, chunk));
    await Promise.all(names.map((name) => folder.remove(name).catch(() => this.#context.remover.remove(folder, name))));
    await folder.close();
  }

  /** Ends every job. With `keep`, the queued and the detached are left for the next server. */
  async close(keep: boolean): Promise<void> {
    this.#closing = true;
    this.#handingOver = keep;
    this.#retention.close();
    this.#context.queue.close();
    const closed = new Set<Job>();
    const close = async (job: Job): Promise<void> => {
      closed.add(job);
      if (!keep) job.stop('cancelled: the server is shutting down', STOP_GRACE_MS);
      else if (job.inServerQueue || (await job.runner?.leave()) === 'goes-on') return;
      await job.finished;
    };
    // A command that was just ending may have added a job for its survivors.
    for (let open = this.list(); open.length > 0; open = this.list().filter((job) => !closed.has(job)))
      await Promise.all(open.map(close));
    await this.#context.journal.close();
  }

  /** For a server that has lost the folder's lock. It writes no record, since that could overwrite its successor's. */
  async abandon(): Promise<void> {
    await this.#context.journal.close();
    await this.close(true);
  }

  #accept(
    { job: id, key, lifetime, session, name, title, audited, delaySeconds, after = [], asked, logOnServer }: Submission,
    { spec, owner, confinement, maxCmds }: Grant,
  ): Job {
    if (this.#closing) throw new FakeCmdError('refused', 'the server is stopping');
    if (this.#context.queue.load.queued >= SERVER_LIMITS.queue) {
      throw new FakeCmdError(
        'refused',
        `the queue is full, with ${SERVER_LIMITS.queue} commands\nTry again when some have run.`,
      );
    }
    const command = audited ?? title ?? commandText(spec.command);
    this.#context.audit('command', {
      who: owner,
      session,
      job: id,
      command,
      cwd: spec.cwd,
      profile: spec.profile,
      image: spec.image,
    });
    const dueAt = delaySeconds ? new Date(Date.now() + delaySeconds * 1000).toISOString() : null;
    const earlier = [...new Set(after)];
    const info = {
      ...newJobInfo(spec, { id, session, owner, name, title }),
      dueAt,
      ...(earlier.length > 0 && { after: earlier, waitsFor: earlier }),
      ...(logOnServer && { logOnServer }),
      background: lifetime === 'detached',
    };
    const job = this.#addNew({ info, key, lifetime, host: hostname(), spec, confinement, maxCmds });
    job.storage.asked = asked;
    return job;
  }

  #addSurvivors({ info, key, lifetime, host, maxCmds }: JobRecord, id: string): Job | undefined {
    if (this.#all.has(id)) return undefined;
    const { owner: who, session, command } = info;
    this.#context.audit('command', { who, session, job: id, command, leftBy: info.id });
    const record = { info: survivorsInfo(info, id), key: survivorsKey(key, id), host, maxCmds };
    return this.#addNew({ ...record, lifetime: lifetime === 'detached' ? 'detached' : 'prompt' });
  }

  #addNew(record: Omit<JobRecord, 'format' | 'log' | 'serial'>): Job {
    return this.#add({ format: 1, ...record, log: 'none', serial: this.#serial++ });
  }

  #add(record: JobRecord): Job {
    const job = new Job(record, record.info.logOnServer ? this.#onServer : this.#context);
    this.#all.set(job.info.id, job);
    background(job.finished.then(() => this.#all.has(job.info.id) && this.#retention.add(job)));
    return job;
  }
}
