import { hostname } from 'node:os';
import { ignore, within } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { commandText } from '../../protocol/job/spec.js';
import { chunkName, chunksAmong } from '../../protocol/log/record.js';
import { newJobInfo, type JobInfo, type Params } from '../../protocol/messages/requests.js';
import { OUTPUT_LOG } from '../../protocol/share/layout.js';
import { BOUNDS } from '../access/bounds.js';
import type { Grant } from '../access/grant.js';
import { PendingWatch } from '../sandbox/drivers/slurm/reasons.js';
import type { JobContext } from './context.js';
import { Job } from './job.js';
import type { JobRecord } from './journal.js';
import { Retention } from './retention.js';

export const RIGHTS_CHANGED = "cancelled, since its key's rights were changed";
const STOP_GRACE_MS = 3000;
/** Removal that takes longer, as while another host reads the files, goes on unwatched. */
const REMOVAL_MS = 2000;

export type Submission = Omit<Params<'run'>, 'window' | 'spec'> & {
  session: string;
  /** What lists show in place of the command. */
  title?: string;
};

/** Every job that the server knows. */
export class Jobs {
  readonly #all = new Map<string, Job>();
  readonly #retention: Retention;
  readonly #awaited = new Map<Job, NodeJS.Timeout>();
  #serial = 0;
  #closing = false;
  #keeping = false;

  private readonly context: JobContext;

  constructor(context: Omit<JobContext, 'pending'>) {
    this.context = { ...context, pending: new PendingWatch(context.keepers.containers.environment) };
    this.#retention = new Retention(this.context, (job) => this.remove(job));
  }

  /** Takes up what earlier servers left: first what runs, since that holds its place, and then the queue. */
  async recover(stillAllowed: (info: JobInfo) => boolean): Promise<void> {
    const jobs = (await this.context.journal.load()).map((record) => this.#add(record));
    this.#serial = (jobs.at(-1)?.record.serial ?? 0) + 1;
    const waiting = jobs.filter((job) => job.inOwnQueue);
    for (const job of jobs) if (!job.inOwnQueue) job.resume();
    for (const job of jobs) {
      if (job.info.state === 'queued' && !stillAllowed(job.info)) job.stop(RIGHTS_CHANGED, 0);
    }
    for (const job of waiting) job.resume();
    for (const job of jobs) if (!job.info.ending || (job.isPipe && job.record.log !== 'none')) this.awaitClient(job);
    await this.#retention.sweepStrangers((id) => this.#all.has(id));
  }

  /** Whether this server is stopping, and the next will take over its clients. */
  get handingOver(): boolean {
    return this.#keeping;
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
   * on the server's disk and on the share by the time that this resolves.
   */
  async submit(submission: Submission, grant: Grant, prepare?: (job: Job) => void): Promise<Job> {
    const { job: id, key, lifetime } = submission;
    const known = this.#all.get(id);
    if (known && (known.record.key !== key || known.info.owner !== grant.owner))
      throw new FakeCmdError('refused', `the job id ${id} is taken`);
    const job = known ?? this.#accept(submission, grant);
    prepare?.(job);
    if (known) return job;
    job.enqueue();
    if (lifetime === 'detached') await Promise.all([this.context.journal.save(job.record), job.publish()]);
    else if (job.info.state === 'queued') await job.save();
    return job;
  }

  /** Forgets a job that has ended, and deletes its files. */
  async remove(job: Job): Promise<void> {
    const { id, ending, state } = job.info;
    if (!ending) throw new FakeCmdError('failed', `job ${id} is still ${state}\nStop it first: job stop ${id}`);
    this.#all.delete(id);
    this.#retention.delete(job);
    await job.finished;
    const removal = this.context.janitor.remove(this.context.folder, id);
    await job.forget();
    await within(REMOVAL_MS, removal);
  }

  /** For a job whose client is between two sessions. It may never attach again, and its `leave` may have been lost. */
  awaitClient(job: Job): void {
    if (job.info.background) return;
    clearTimeout(this.#awaited.get(job));
    const giveUp = (): void => {
      this.#awaited.delete(job);
      if (job.steered || this.#closing) return;
      if (job.isPipe) this.hangUp(job);
      else if (!job.info.ending) job.toBackground();
    };
    this.#awaited.set(job, setTimeout(giveUp, this.context.retention.keepSession * 1000).unref());
  }

  /** For a pipe whose reader has gone before its end. */
  hangUp(job: Job): void {
    job.record.unread = true;
    job.hangUp();
    void this.dropOutput(job);
  }

  /** A pipe's output is of no use once its reader has left. */
  async dropOutput(job: Job): Promise<void> {
    clearTimeout(this.#awaited.get(job));
    this.#awaited.delete(job);
    await job.finished;
    job.record.log = 'none';
    await job.save();
    const folder = await this.context.folder.child(job.info.id).catch(ignore);
    if (!folder) return;
    const chunks = chunksAmong(OUTPUT_LOG, await folder.list().catch(() => []));
    const names = chunks.map((chunk) => chunkName(OUTPUT_LOG, chunk));
    await Promise.all(names.map((name) => folder.remove(name).catch(() => this.context.janitor.remove(folder, name))));
    await folder.close();
  }

  /** Ends every job. With `keep`, the queued and the detached are left for the next server. */
  async close(keep: boolean): Promise<void> {
    this.#closing = true;
    this.#keeping = keep;
    this.#retention.close();
    this.context.queue.close();
    const closings = this.list().map(async (job) => {
      if (!keep) job.stop('cancelled: the server is shutting down', STOP_GRACE_MS);
      else if (job.inOwnQueue || (await job.execution?.leave()) === 'goes-on') return;
      await job.finished;
    });
    await Promise.all(closings);
    await this.context.journal.close();
  }

  /** For a server whose folder is no longer its own: its records may be its successor's by now. */
  async abandon(): Promise<void> {
    await this.context.journal.close();
    await this.close(true);
  }

  #accept(
    { job: id, key, lifetime, session, name, title, delaySeconds }: Submission,
    { spec, owner, confinement, maxCmds }: Grant,
  ): Job {
    if (this.#closing) throw new FakeCmdError('refused', 'the server is stopping');
    if (this.context.queue.load.queued >= BOUNDS.queue) {
      throw new FakeCmdError(
        'refused',
        `the queue is full, with ${BOUNDS.queue} commands\nTry again when some have run.`,
      );
    }
    const command = title ?? commandText(spec.command);
    this.context.audit('command', {
      who: owner,
      session,
      job: id,
      command,
      cwd: spec.cwd,
      profile: spec.profile,
      image: spec.image,
    });
    const dueAt = delaySeconds ? new Date(Date.now() + delaySeconds * 1000).toISOString() : null;
    const info = {
      ...newJobInfo(spec, { id, session, owner, name, title }),
      dueAt,
      background: lifetime === 'detached',
    };
    return this.#add({
      format: 1,
      info,
      key,
      lifetime,
      log: 'none',
      serial: this.#serial++,
      host: hostname(),
      spec,
      confinement,
      maxCmds,
    });
  }

  #add(record: JobRecord): Job {
    const job = new Job(record, this.context);
    this.#all.set(job.info.id, job);
    void job.finished.then(() => this.#all.has(job.info.id) && this.#retention.add(job));
    return job;
  }
}
