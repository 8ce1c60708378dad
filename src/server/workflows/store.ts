import { constants } from 'node:fs';
import { mkdir, open, readFile, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import { readState, writeState } from '../../common/local-folders.js';
import { parseJson } from '../../protocol/share/server-files.js';
import { StepSchema } from '../../protocol/messages/workflow/definition.js';
import { GrantSchema } from '../access/grant.js';
import { diskFailure, throwDiskFailure } from '../state/disk-failure.js';
import type { EventLog } from '../state/event-log.js';
import { EventSchema, EventWriter, type EventBackup, type WorkflowEvent } from './event-writer.js';

const { name, job, key, volumes, uploads, requires } = StepSchema.entries;
/** A step that has passed its owner's policy. */
const GrantedStepSchema = v.object({
  name,
  job,
  key,
  volumes,
  uploads,
  requires,
  title: v.string(),
  /** The named network that it is on, by its own key or its profile's. */
  network: v.optional(v.string()),
  grant: GrantSchema,
});
export type GrantedStep = v.InferOutput<typeof GrantedStepSchema>;

const WorkflowRecordSchema = v.object({
  format: v.literal(1),
  id: v.string(),
  name: v.string(),
  owner: v.string(),
  session: v.string(),
  logOnServer: v.optional(v.boolean()),
  submittedAt: v.string(),
  /** Its owner's own folder, which has the volumes and the jobs' working folders. */
  home: v.string(),
  steps: v.array(GrantedStepSchema),
});
export type WorkflowRecord = v.InferOutput<typeof WorkflowRecordSchema>;

/** The server's private files of each workflow: its definition, its uploads, and a line for each thing that happens. */
export class WorkflowStore {
  readonly events: EventWriter;

  constructor(
    private readonly folder: string,
    backup: EventBackup,
    private readonly log: EventLog,
  ) {
    this.events = new EventWriter((id) => this.#eventsOf(id), backup, log);
  }

  /** Uploads for a workflow that was never started are dropped. */
  async load(): Promise<{ record: WorkflowRecord; events: WorkflowEvent[] }[]> {
    const loaded = [];
    const unsaved = await this.events.recover();
    for (const id of await readdir(this.folder).catch(() => [])) {
      const record = await readState(join(this.folder, id, 'workflow.json'), WorkflowRecordSchema).catch(
        (error: unknown) => {
          this.log('trouble', errorMessage(error));
          return null;
        },
      );
      if (record === undefined) await this.remove(id);
      if (!record) continue;
      const lines = (await readFile(this.#eventsOf(id), 'utf8').catch(() => '')).split('\n');
      const saved = lines.flatMap((line) => parseJson(Buffer.from(line), EventSchema) ?? []);
      loaded.push({ record, events: [...saved, ...(unsaved.get(id) ?? [])] });
    }
    return loaded.sort((a, b) => a.record.submittedAt.localeCompare(b.record.submittedAt));
  }

  uploadsOf(id: string): string {
    return join(this.folder, id, 'uploads');
  }

  async writeUpload(id: string, offset: number, bytes: Buffer): Promise<void> {
    try {
      await mkdir(join(this.folder, id), { recursive: true, mode: 0o700 });
      const file = await open(this.uploadsOf(id), constants.O_WRONLY | constants.O_CREAT, 0o600);
      try {
        // A disk that fills up takes a part, and fails only the next write.
        for (let done = 0; done < bytes.length;)
          done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
      } finally {
        await file.close();
      }
    } catch (error) {
      throw diskFailure(error);
    }
  }

  async save(record: WorkflowRecord): Promise<void> {
    await writeState(join(this.folder, record.id, 'workflow.json'), record).catch(throwDiskFailure);
  }

  async remove(id: string): Promise<void> {
    // The record goes first: without its events, it would be run again.
    await rm(join(this.folder, id, 'workflow.json'), { force: true })
      .then(() => this.events.forget(id))
      .then(() => rm(join(this.folder, id), { recursive: true, force: true }))
      .catch(ignore);
  }

  #eventsOf(id: string): string {
    return join(this.folder, id, 'events.jsonl');
  }
}
