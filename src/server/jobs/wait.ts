import { background } from '../../common/background.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import { whyNotSucceeded } from './after.js';
import type { Job } from './job.js';
import type { JobContext } from './jobs.js';

/** What a job waits for before it starts, in this order: other jobs, its time, a slot, and a Slurm node. */
export class JobWait {
  /** Its place in the queue, while it waits for a slot. */
  position: number | undefined;
  #stopWatchingSlurm: (() => void) | undefined;

  constructor(
    private readonly job: Job,
    private readonly context: JobContext,
  ) {}

  begin(): void {
    const { job, context } = this;
    const { waitsFor, dueAt } = job.info;
    if (!waitsFor) return context.queue.add(job, dueAt ? Date.parse(dueAt) : undefined);
    context.queue.hold(job);
    for (const id of waitsFor) {
      const other = context.findJob(id);
      const noted = Promise.resolve(other?.finished).then(() => this.#noteEnd(id, other?.info));
      other?.end.keepUntil(noted);
      background(noted);
    }
  }

  /** Takes the job out of the server's queue without running it. */
  cancel(): void {
    this.context.queue.remove(this.job);
    this.position = undefined;
  }

  setPosition(position: number): void {
    const { id, command } = this.job.info;
    if (this.position === undefined) this.context.log('queued', `job ${id} at place ${position}: ${command}`);
    if (position === this.position) return;
    this.position = position;
    this.job.notifyWatchers();
  }

  watchSlurm(slurmJob: string): void {
    const { record } = this.job;
    // A keeper replays its reports to each new server, so this one may be out of date.
    if (record.info.state !== 'queued') return;
    const show = (reason: string | null): void => {
      if (record.info.slurm?.job === slurmJob && record.info.slurm.reason === reason) return;
      record.info = { ...record.info, slurm: { job: slurmJob, reason } };
      this.job.notifyWatchers();
    };
    this.context.log('queued', `job ${record.info.id} as Slurm job ${slurmJob}: ${record.info.command}`);
    show(null);
    this.#stopWatchingSlurm = this.context.pending.add(slurmJob, show);
  }

  stopWatchingSlurm(): void {
    this.#stopWatchingSlurm?.();
  }

  /** A success goes into this job's own record, so that it still counts once the other job has been removed. */
  async #noteEnd(id: string, other: JobInfo | undefined): Promise<void> {
    const { job } = this;
    // A server that is stopping leaves the decision to the next one.
    if (!job.inServerQueue || this.context.isClosing()) return;
    const why = whyNotSucceeded(id, other);
    if (why) return job.stop(`cancelled, since it was to start after ${why}`, 0);
    const rest = job.info.waitsFor?.filter((waited) => waited !== id) ?? [];
    job.record.info = { ...job.info, waitsFor: rest.length > 0 ? rest : undefined };
    if (rest.length === 0) this.begin();
    this.job.notifyWatchers();
    await job.storage.save();
  }
}
