import { ignore } from '../../common/async.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import { publishJob } from '../../protocol/output/exit-record.js';
import { retryTransient } from '../../protocol/share/filesystem.js';
import type { RunnerContext } from '../runners/local.js';
import type { JobRecord, Journal } from './journal.js';
import { type Recipe, recipeOf } from './recipe.js';

/** Writes down what is known of one job: in the journal for the next server, and on the share for clients. */
export class JobStorage {
  #journalled: Promise<void> | undefined;
  #forgotten = false;
  /** The command as its client asked for it, until the job goes to the background or ends. */
  asked: JobSpec | undefined;

  constructor(
    private readonly record: JobRecord,
    private readonly context: Omit<RunnerContext, 'sandbox'> & { journal: Journal },
  ) {}

  get forgotten(): boolean {
    return this.#forgotten;
  }

  /** Rejects if the journal can't take the job. If a slot was free, `saveStart` has begun this write already. */
  saveAdmission(): Promise<void> {
    return (this.#journalled ??= this.context.journal.save(this.record));
  }

  /** Rejects if this write or the admission's fails. A detached job does not start before both are on disk. */
  saveStart(): Promise<void> {
    const save = (): Promise<void> => this.context.journal.save(this.record);
    return (this.#journalled = this.#journalled?.then(save) ?? save());
  }

  /** Stores the ending of a job that never started: in the journal, which gives true, or else on the share. */
  saveUnstarted(info: JobInfo): Promise<boolean> {
    const note = (): Promise<boolean> =>
      this.context.journal.save({ ...this.record, info, spec: undefined }).then(
        () => true,
        () => this.#publish(info).then(() => false),
      );
    return retryTransient(note, this.context).catch(() => false);
  }

  /** Never rejects: the journal logs a failure. */
  async save(): Promise<void> {
    if (!this.#forgotten) await this.context.journal.save(this.record).catch(ignore);
  }

  /** Never rejects: a job without its recipe still runs, and only can't be repeated. */
  async saveRecipe(): Promise<void> {
    const { asked, record, context } = this;
    this.asked = undefined;
    if (asked && !this.#forgotten) await context.journal.saveRecipe(record.info.id, recipeOf(asked)).catch(ignore);
  }

  recipe(): Promise<Recipe | undefined> {
    return this.context.journal.loadRecipe(this.record.info.id);
  }

  /** Deletes its record, for good. */
  async forget(): Promise<void> {
    this.#forgotten = true;
    const { id, background } = this.record.info;
    await this.context.journal.forget(id, { withRecipe: background }).catch((error: unknown) => {
      this.#forgotten = false;
      throw error;
    });
  }

  publish(): Promise<void> {
    return retryTransient(() => this.#publish(this.record.info), this.context).catch(ignore);
  }

  #publish(info: JobInfo): Promise<void> {
    return publishJob(this.context.folder, info, Buffer.from(this.record.key, 'hex'));
  }
}
