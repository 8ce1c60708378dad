import { constants } from 'node:fs';
import { appendFile, mkdir, open, readFile, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore } from '../../protocol/deadline.js';
import { errorMessage } from '../../protocol/errors.js';
import { readState, writeState } from '../../protocol/local-folders.js';
import { parseJson } from '../../protocol/share/server-files.js';
import { StepSchema } from '../../protocol/workflow/definition.js';
import { StepStatusSchema } from '../../protocol/workflow/status.js';
import { GrantSchema } from '../access/grant.js';
import type { EventLog } from '../event-log.js';

const { name, job, key, volumes, uploads, requires } = StepSchema.entries;
/** A step as it was allowed. */
const GrantedStepSchema = v.object({
  name,
  job,
  key,
  volumes,
  uploads,
  requires,
  title: v.string(),
  grant: GrantSchema,
});
export type GrantedStep = v.InferOutput<typeof GrantedStepSchema>;

const WorkflowRecordSchema = v.object({
  format: v.literal(1),
  id: v.string(),
  name: v.string(),
  owner: v.string(),
  session: v.string(),
  submittedAt: v.string(),
  /** Its owner's own folder, which has the volumes and the jobs' working folders. */
  home: v.string(),
  steps: v.array(GrantedStepSchema),
});
export type WorkflowRecord = v.InferOutput<typeof WorkflowRecordSchema>;

/** Jobs are removed in time, so a workflow keeps its own account of how each ended. `format` above covers it. */
const EventSchema = v.object({ at: v.string(), ended: v.optional(StepStatusSchema), stopped: v.optional(v.string()) });
export type WorkflowEvent = v.InferOutput<typeof EventSchema>;

/** The server's private files of each workflow: its definition, its uploads, and a line for each thing that happens. */
export class WorkflowStore {
  #appending: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly folder: string,
    private readonly log: EventLog,
  ) {}

  /** Uploads for a workflow that was never started are dropped. */
  async load(): Promise<{ record: WorkflowRecord; events: WorkflowEvent[] }[]> {
    const loaded = [];
    for (const id of await readdir(this.folder).catch(() => [])) {
      const record = await readState(join(this.folder, id, 'workflow.json'), WorkflowRecordSchema).catch(
        (error: unknown) => {
          this.log('trouble', errorMessage(error));
          return null;
        },
      );
      if (record === undefined) await this.remove(id);
      const lines = record
        ? (await readFile(join(this.folder, id, 'events.jsonl'), 'utf8').catch(() => '')).split('\n')
        : [];
      if (record)
        loaded.push({ record, events: lines.flatMap((line) => parseJson(Buffer.from(line), EventSchema) ?? []) });
    }
    return loaded.sort((a, b) => a.record.submittedAt.localeCompare(b.record.submittedAt));
  }

  uploadsOf(id: string): string {
    return join(this.folder, id, 'uploads');
  }

  async writeUpload(id: string, offset: number, bytes: Buffer): Promise<void> {
    await mkdir(join(this.folder, id), { recursive: true, mode: 0o700 });
    const file = await open(this.uploadsOf(id), constants.O_WRONLY | constants.O_CREAT, 0o600);
    await file.write(bytes, 0, bytes.length, offset).finally(() => file.close());
  }

  save(record: WorkflowRecord): Promise<void> {
    return writeState(join(this.folder, record.id, 'workflow.json'), record);
  }

  /** Each line begins with a newline, so that one which a crash cut short does not take the next with it. */
  note(id: string, event: WorkflowEvent): void {
    this.#appending = this.#appending
      .then(() => appendFile(join(this.folder, id, 'events.jsonl'), `\n${JSON.stringify(event)}`, { mode: 0o600 }))
      .catch((error: unknown) => this.log('trouble', errorMessage(error)));
  }

  async flush(): Promise<void> {
    await this.#appending;
  }

  async remove(id: string): Promise<void> {
    await this.#appending;
    await rm(join(this.folder, id), { recursive: true, force: true }).catch(ignore);
  }
}
