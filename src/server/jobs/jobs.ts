import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { OUTPUT_LOG } from '../../protocol/share/layout.js';
import type { Janitor } from '../folder/janitor.js';
import { Job, type JobContext, type JobRequest } from './job.js';

const MOST_FINISHED = 1000;
const STOP_GRACE_MS = 3000;

/** Every job that the server knows. */
export class Jobs {
  readonly #all = new Map<string, Job>();
  readonly #finished = new Set<Job>();
  #stopping = false;

  constructor(
    private readonly context: JobContext,
    private readonly janitor: Janitor,
  ) {}

  list(): Job[] {
    return [...this.#all.values()];
  }

  get(id: string): Job {
    const job = this.#all.get(id);
    if (!job) throw new FakeCmdError('not-found', `there is no job ${id}`);
    return job;
  }

  /** A request that comes twice gives the same job. `prepare` sees the job before it can start. */
  submit(request: JobRequest, prepare: (job: Job) => void): void {
    const known = this.#all.get(request.id);
    if (known && !known.request.key.equals(request.key))
      throw new FakeCmdError('refused', `the job id ${request.id} is taken`);
    if (known) return prepare(known);
    if (this.#stopping) throw new FakeCmdError('refused', 'the server is shutting down');
    const job = new Job(request, this.context);
    this.#all.set(request.id, job);
    prepare(job);
    this.context.queue.add(job);
    void job.finished.then(() => this.#retire(job));
  }

  /** A pipe's output is of no use once its reader has left. */
  async dropOutput(job: Job): Promise<void> {
    await job.finished;
    const folder = await this.context.folder.child(job.info.id).catch(ignore);
    if (!folder) return;
    const chunks = (await folder.list().catch(() => [])).filter((name) => name.startsWith(`${OUTPUT_LOG}.`));
    await Promise.all(chunks.map((name) => this.janitor.remove(folder, name)));
    await folder.close();
  }

  async stopAll(why: string): Promise<void> {
    this.#stopping = true;
    const jobs = this.list();
    // The queued go first, or they would start as the others end.
    for (const state of ['queued', 'running']) {
      for (const job of jobs) if (job.info.state === state) job.stop(why, STOP_GRACE_MS);
    }
    await Promise.all(jobs.map((job) => job.finished));
  }

  #retire(job: Job): void {
    this.#finished.add(job);
    for (const oldest of this.#finished) {
      if (this.#finished.size <= MOST_FINISHED) break;
      if (oldest.watchers.size > 0) continue;
      this.#finished.delete(oldest);
      this.#all.delete(oldest.info.id);
      void this.janitor.remove(this.context.folder, oldest.info.id);
    }
  }
}
