import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { background } from '../../common/background.js';
import { ignore } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import { JobSpecSchema, JobKeySchema } from '../../protocol/messages/spec.js';
import { readState, writeState } from '../../common/local-folders.js';
import { JobInfoSchema, LifetimeSchema, LogStateSchema } from '../../protocol/messages/requests.js';
import { GrantSchema } from '../access/grant.js';
import { diskFailure } from '../state/disk-failure.js';
import type { EventLog } from '../state/event-log.js';
import { type Recipe, RecipeSchema } from './recipe.js';

const JobRecordSchema = v.object({
  format: v.picklist([1, 2]),
  info: JobInfoSchema,
  key: JobKeySchema,
  lifetime: LifetimeSchema,
  log: LogStateSchema,
  /** A pipe whose output was deleted before its client had read all of it. */
  unread: v.optional(v.boolean()),
  /** Its rank among the jobs of this folder, which keeps the queue in order. */
  serial: v.number(),
  /** Where it was started. */
  host: v.string(),
  /** Kept only until the job has started, since it may hold secrets. */
  spec: v.optional(JobSpecSchema),
  confinement: GrantSchema.entries.confinement,
  maxCmds: GrantSchema.entries.maxCmds,
});
export type JobRecord = v.InferOutput<typeof JobRecordSchema>;

const RECORD = '.json';
/** A recipe has a file of its own, since it can be large and is seldom read. */
const RECIPE = '.recipe';

/** Releases before 0.3.0 pass over format 2. They would start such a job at once. */
function formatOf({ info }: JobRecord): JobRecord['format'] {
  return !info.ending && info.waitsFor ? 2 : 1;
}

/** The server's private record of each job, from which the next server goes on. */
export class Journal {
  /** The last write of each file that has one under way. Writes of one file keep their order. */
  readonly #writing = new Map<string, Promise<void>>();
  #failing = false;
  #closed = false;

  constructor(
    private readonly folder: string,
    private readonly log: EventLog,
  ) {}

  async load(): Promise<JobRecord[]> {
    const records: JobRecord[] = [];
    const names = new Set(await readdir(this.folder).catch(() => []));
    for (const name of names) {
      const path = join(this.folder, name);
      const isOrphan = name.endsWith(RECIPE) && !names.has(name.replace(RECIPE, RECORD));
      if (name.endsWith('.tmp') || isOrphan) await rm(path, { force: true }).catch(ignore);
      if (!name.endsWith(RECORD)) continue;
      const record = await readState(path, JobRecordSchema).catch((error: unknown) =>
        this.log('trouble', errorMessage(error)),
      );
      if (record) records.push(record);
    }
    return records.sort((a, b) => a.serial - b.serial);
  }

  /** Rejects if the record can't be written. Only a detached job's is flushed, since that is slow. */
  save(record: JobRecord): Promise<void> {
    return this.#writeInOrder(record.info.id + RECORD, (path) =>
      writeState(path, { ...record, format: formatOf(record) }, { flush: record.lifetime === 'detached' }),
    );
  }

  saveRecipe(job: string, recipe: Recipe): Promise<void> {
    return this.#writeInOrder(job + RECIPE, (path) => writeState(path, recipe));
  }

  async loadRecipe(job: string): Promise<Recipe | undefined> {
    await this.#writing.get(job + RECIPE)?.catch(ignore);
    return readState(join(this.folder, job + RECIPE), RecipeSchema).catch((error: unknown) => {
      this.log('trouble', errorMessage(error));
      return undefined;
    });
  }

  async forget(job: string, { withRecipe }: { withRecipe: boolean }): Promise<void> {
    const remove = (path: string): Promise<void> => rm(path, { force: true });
    await this.#writeInOrder(job + RECORD, remove);
    if (withRecipe) await this.#writeInOrder(job + RECIPE, remove).catch(ignore);
  }

  /** Finishes what is under way, and writes nothing after. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#writing.values());
  }

  #writeInOrder(name: string, write: (path: string) => Promise<void>): Promise<void> {
    if (this.#closed) return Promise.resolve();
    const before = this.#writing.get(name)?.catch(ignore) ?? Promise.resolve();
    const writing = before
      .then(() => write(join(this.folder, name)))
      .then(
        () => void (this.#failing = false),
        (error: unknown) => this.#fail(error),
      );
    this.#writing.set(name, writing);
    background(writing.catch(ignore).then(() => this.#writing.get(name) === writing && this.#writing.delete(name)));
    return writing;
  }

  /** Of a run of failures, only the first is logged. */
  #fail(error: unknown): never {
    const failure = diskFailure(error);
    if (!this.#failing) this.log('trouble', failure.message.split('\n')[0] ?? '');
    this.#failing = true;
    throw failure;
  }
}
