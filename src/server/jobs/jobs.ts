import { hostname } from 'node:os';
import { ignore, within } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { chunkName, chunksAmong } from '../../protocol/log/record.js';
import { newJobInfo, type Params } from '../../protocol/messages/requests.js';
import { GIVE_UP_MS } from '../../protocol/session/timing.js';
import { OUTPUT_LOG } from '../../protocol/share/layout.js';
import type { JobContext } from './context.js';
import { Job } from './job.js';
import type { JobRecord } from './journal.js';
import { Retention } from './retention.js';
import { commandText } from '../../protocol/job/spec.js';
import { BOUNDS } from '../access/bounds.js';
import type { Grant } from '../access/grant.js';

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
  #serial = 0;
  #closing = false;

  constructor(private readonly context: JobContext) {
    this.#retention = new Retention(context, (job) => this.remove(job));
  }

  /** Takes up what earlier servers left: first what runs, since that holds its place, and then the queue. */
  async recover(): Promise<void> {
    const jobs = (await this.context.journal.load()).map((record) => this.#add(record));
    this.#serial = (jobs.at(-1)?.record.serial ?? 0) + 1;
    for (const queued of [false, true]) {
      for (const job of jobs) if ((job.info.state === 'queued') === queued) job.resume();
    }
    const pipes = jobs.filter((job) => job.isPipe && (job.record.log !== 'none' || !job.info.ending));
    setTimeout(() => pipes.forEach((job) => this.#hangUpUnclaimed(job)), GIVE_UP_MS).unref();
    await this.#retention.sweepStrangers((id) => this.#all.has(id));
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
    this.context.queue.add(job);
    if (lifetime === 'detached') await Promise.all([this.context.journal.save(job.record), job.publish()]);
    else if (job.info.state === 'queued') await this.context.journal.save(job.record).catch(ignore);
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
    await this.context.journal.forget(id).catch(ignore);
    await within(REMOVAL_MS, removal);
  }

  /** A pipe's output is of no use once its reader has left. */
  async dropOutput(job: Job): Promise<void> {
    await job.finished;
    job.record.log = 'none';
    const folder = await this.context.folder.child(job.info.id).catch(ignore);
    if (!folder) return;
    const chunks = chunksAmong(OUTPUT_LOG, await folder.list().catch(() => []));
    await Promise.all(chunks.map((chunk) => this.context.janitor.remove(folder, chunkName(OUTPUT_LOG, chunk))));
    await folder.close();
  }

  /** Ends every job. With `keep`, the queued and the detached are left for the next server. */
  async close(keep: boolean): Promise<void> {
    this.#closing = true;
    this.#retention.close();
    this.context.queue.close();
    const closings = this.list().map(async (job) => {
      if (!keep) job.stop('cancelled: the server is shutting down', STOP_GRACE_MS);
      else if (job.info.state === 'queued' || (await job.execution?.leave()) === 'goes-on') return;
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
    { job: id, key, lifetime, session, name, title }: Submission,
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
    const info = { ...newJobInfo(spec, { id, session, owner, name, title }), background: lifetime === 'detached' };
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

  #hangUpUnclaimed(job: Job): void {
    if (job.watchers.size > 0 || !job.isPipe || this.#closing) return;
    job.hangUp();
    void this.dropOutput(job);
  }
}
