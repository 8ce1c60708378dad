import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore } from '../../protocol/deadline.js';
import { errorMessage } from '../../protocol/errors.js';
import { JobSpecSchema } from '../../protocol/job/spec.js';
import { readState, writeState } from '../../protocol/local-folders.js';
import { JobInfoSchema, JobKeySchema, LifetimeSchema, LogStateSchema } from '../../protocol/messages/requests.js';
import { GrantSchema } from '../access/grant.js';
import type { EventLog } from '../event-log.js';

const JobRecordSchema = v.object({
  format: v.literal(1),
  info: JobInfoSchema,
  key: JobKeySchema,
  lifetime: LifetimeSchema,
  log: LogStateSchema,
  /** A pipe whose output was deleted before its client had read all of it. */
  unread: v.optional(v.boolean()),
  /** Its place among the jobs of this folder, which keeps the queue in order. */
  serial: v.number(),
  /** Where it was started. */
  host: v.string(),
  /** With its secrets, and so only until the job has started. */
  spec: v.optional(JobSpecSchema),
  confinement: GrantSchema.entries.confinement,
  maxCmds: GrantSchema.entries.maxCmds,
});
export type JobRecord = v.InferOutput<typeof JobRecordSchema>;

/** The server's private record of each job, from which the next server goes on. */
export class Journal {
  /** The last write of each job that has one under way. Writes of one job keep their order. */
  readonly #writing = new Map<string, Promise<void>>();
  #closed = false;

  constructor(
    private readonly folder: string,
    private readonly log: EventLog,
  ) {}

  async load(): Promise<JobRecord[]> {
    const records: JobRecord[] = [];
    for (const name of await readdir(this.folder).catch(() => [])) {
      const path = join(this.folder, name);
      if (name.endsWith('.tmp')) await rm(path, { force: true });
      const record = await readState(path, JobRecordSchema).catch((error: unknown) =>
        this.log('trouble', errorMessage(error)),
      );
      if (record) records.push(record);
    }
    return records.sort((a, b) => a.serial - b.serial);
  }

  /** Rejects, and logs, if the record can't be written. Only a detached job's is worth the wait for the disk. */
  save(record: JobRecord): Promise<void> {
    return this.#inTurn(record.info.id, (path) => writeState(path, record, { flush: record.lifetime === 'detached' }));
  }

  forget(job: string): Promise<void> {
    return this.#inTurn(job, (path) => rm(path, { force: true }));
  }

  /** Finishes what is under way, and writes nothing after. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#writing.values());
  }

  #inTurn(job: string, write: (path: string) => Promise<void>): Promise<void> {
    if (this.#closed) return Promise.resolve();
    const before = this.#writing.get(job)?.catch(ignore) ?? Promise.resolve();
    const writing = before.then(() => write(join(this.folder, `${job}.json`)));
    this.#writing.set(job, writing);
    void writing
      .catch((error: unknown) => this.log('trouble', errorMessage(error)))
      .then(() => this.#writing.get(job) === writing && this.#writing.delete(job));
    return writing;
  }
}
