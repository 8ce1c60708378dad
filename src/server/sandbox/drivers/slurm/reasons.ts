import { ignore } from '../../../../protocol/deadline.js';
import { askSlurm, findSlurm, OWN_JOBS } from './programs.js';

/** Time for the scheduler to find a reason, and for jobs that were submitted together to arrive. */
const FIRST_MS = 500;
const SHORTEST_GAP_MS = 5000;
const LONGEST_GAP_MS = 60_000;

/** Why each of this user's pending jobs waits, by its id. */
export async function pendingReasons(environment: Record<string, string>): Promise<Map<string, string>> {
  const slurm = await findSlurm(environment);
  const args = [OWN_JOBS, '--all', '--states=PENDING', '--noheader', '--format=%i %r'];
  const rows = [...(await askSlurm(slurm, slurm.squeue, args)).matchAll(/^(\d+) (?!None$)(.+)$/gm)];
  return new Map(rows.map(([, job = '', reason = '']) => [job, reason]));
}

/** One query for all pending jobs, ever less often while none is added. It is only for show: srun tells of a start. */
export class PendingWatch {
  readonly #jobs = new Map<string, (reason: string) => void>();
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;
  #askedAt = -Infinity;
  #asking = false;
  #gapMs = SHORTEST_GAP_MS;

  constructor(private readonly environment: Record<string, string>) {}

  /** Gives the function that ends the watch. */
  add(job: string, onReason: (reason: string) => void): () => void {
    this.#jobs.set(job, onReason);
    this.#gapMs = SHORTEST_GAP_MS;
    this.#schedule();
    return () => void this.#jobs.delete(job);
  }

  #schedule(): void {
    const dueAt = Math.max(performance.now() + FIRST_MS, this.#askedAt + this.#gapMs);
    if (this.#asking || this.#jobs.size === 0 || dueAt >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = dueAt;
    this.#timer = setTimeout(() => void this.#ask(), dueAt - performance.now()).unref();
  }

  async #ask(): Promise<void> {
    this.#dueAt = Infinity;
    if (this.#jobs.size === 0) return;
    this.#asking = true;
    this.#gapMs = Math.min(2 * this.#gapMs, LONGEST_GAP_MS);
    // While the controller does not answer, the last reasons stand.
    const reasons = await pendingReasons(this.environment).catch(ignore);
    this.#asking = false;
    this.#askedAt = performance.now();
    for (const [job, reason] of reasons ?? []) this.#jobs.get(job)?.(reason);
    this.#schedule();
  }
}
