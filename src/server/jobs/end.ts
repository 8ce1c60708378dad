import { deferred, ignore } from '../../common/async.js';
import { background } from '../../common/background.js';
import { endedInfo, type Ending } from '../../protocol/messages/ending.js';
import type { JobInfo, LogState } from '../../protocol/messages/requests.js';
import { logEnding } from './events.js';
import type { Job } from './job.js';
import type { JobContext } from './jobs.js';
import { recoverResult } from './recover-result.js';

/** Settles how a job ended, and stores that. */
export class JobEnd {
  readonly #ended = deferred();
  /** Resolves when the job no longer needs its slot. */
  readonly ended = this.#ended.promise;
  readonly #finished = deferred();
  /** Resolves when nothing more is written for the job. */
  readonly finished = this.#finished.promise;
  /** Resolves when no other job needs this one's record either. */
  removable = this.finished;
  /** For a job that ends without having started. Resolves with whether the journal has its final record. */
  unstarted: Promise<boolean> | undefined;

  constructor(
    private readonly job: Job,
    private readonly context: JobContext,
  ) {}

  /** Puts off the job's removal, for another that waits for it and has yet to store how it ended. */
  keepUntil(noted: Promise<unknown>): void {
    this.removable = Promise.allSettled([this.removable, noted]).then(ignore);
  }

  /** For a job whose ending an earlier server stored. */
  finishedEarlier(): void {
    this.#finished.resolve();
  }

  end(ending: Ending): void {
    this.#setEnded(endedInfo(this.job.info, ending));
  }

  /** Stores the ending (in the journal, or else on the share) before clients hear it, or a restart would run the job. */
  endUnstarted(ending: Ending): void {
    const { job } = this;
    const [before, info] = [job.info, endedInfo(job.info, ending)];
    this.unstarted = job.storage.saveUnstarted(info).then((saved) => {
      const unchanged = job.info === before;
      this.#setEnded({ ...info, background: job.info.background });
      return saved && unchanged;
    });
  }

  /** Call once nothing more is written to the log. `pause` is awaited before the last writes. */
  async finish(log: LogState, { isSaved, pause }: { isSaved: boolean; pause(): unknown }): Promise<void> {
    const { job, context } = this;
    const { record, storage } = job;
    const { ending } = job.info;
    record.spec = storage.asked = undefined;
    if (ending && log !== 'broken') record.log = log;
    else {
      Object.assign(record, await recoverResult(context.folder, record));
      if (!ending && job.info.ending) this.#onEnding(job.info.ending);
    }
    this.#ended.resolve();
    job.runner = undefined;
    job.notifyWatchers();
    await pause();
    await Promise.all([isSaved || storage.save(), storage.publish()]);
    this.#finished.resolve();
  }

  #setEnded(info: JobInfo): void {
    this.job.record.info = info;
    this.#ended.resolve();
    if (info.ending) this.#onEnding(info.ending);
  }

  #onEnding(ending: Ending): void {
    const { record } = this.job;
    logEnding(this.context, record.info, ending);
    // A keeper holds its job's survivors too, and answers for them on a socket of their own.
    const id = record.lifetime === 'detached' && ending.survivorsJob;
    const survivors = id ? this.context.addSurvivors(record, id) : undefined;
    survivors?.resume();
    background(survivors?.storage.save());
  }
}
