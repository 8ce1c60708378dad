import { deferred, ignore } from '../../protocol/deadline.js';
import { endingWithoutExit, finalState, type Ending } from '../../protocol/job/ending.js';
import { writeExitRecord } from '../../protocol/job/exit-record.js';
import type { Signal } from '../../protocol/job/spec.js';
import type { JobUpdate } from '../../protocol/messages/messages.js';
import { newJobInfo, type JobInfo, type Lifetime } from '../../protocol/messages/requests.js';
import { MODES } from '../../protocol/share/layout.js';
import { persist } from '../../protocol/share/persist.js';
import type { EventLog } from '../event-log.js';
import { Execution, type Work, type Workplace } from './execution.js';
import type { Queue, Queued } from './queue.js';

/** A client that follows a job. */
export interface Watcher {
  /** The offset at which the job should wait for this client. */
  readonly limit: number;
  readonly shown: number;
  update(update: JobUpdate): void;
}

export interface JobRequest extends Omit<Work, 'keepOutput'> {
  session: string;
  lifetime: Lifetime;
}

export interface JobContext extends Workplace {
  queue: Queue;
  log: EventLog;
}

/** One command's life, from the queue to its exit record. */
export class Job implements Queued {
  readonly info: JobInfo;
  readonly watchers = new Set<Watcher>();
  execution: Execution | undefined;
  readonly #finished = deferred();
  readonly #ended = deferred();
  #log: JobUpdate['log'] = 'none';
  #queuePosition: number | undefined;

  constructor(
    readonly request: JobRequest,
    private readonly context: JobContext,
  ) {
    this.info = newJobInfo(request.id, request.session, request.spec);
  }

  /** Resolves when the job has ended and nothing more is written for it. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  get update(): JobUpdate {
    return { type: 'job', info: this.info, queuePosition: this.#queuePosition, log: this.#log };
  }

  place(position: number): void {
    if (this.#queuePosition === undefined)
      this.context.log('queued', `job ${this.info.id} at place ${position}: ${this.info.command}`);
    if (position === this.#queuePosition) return;
    this.#queuePosition = position;
    this.#tell();
  }

  run(): Promise<void> {
    this.#queuePosition = undefined;
    this.info.state = 'running';
    this.info.startedAt = new Date().toISOString();
    this.execution = new Execution({ ...this.request, keepOutput: this.request.lifetime !== 'pipe' }, this.context, {
      started: (enforcement) => {
        this.context.log('started', `job ${this.info.id} of session ${this.info.session}: ${this.info.command}`);
        this.info.enforcement = enforcement;
        this.#log = 'open';
        this.#tell();
      },
      ended: (ending) => this.#end(ending),
    });
    this.pace();
    void this.execution.recorded.then((complete) => {
      if (this.#log === 'open') this.#log = complete ? 'complete' : 'broken';
      return this.#finish();
    });
    return this.#ended.promise;
  }

  /** Call when a watcher has come, gone or moved on. */
  pace(): void {
    const watchers = [...this.watchers];
    const shown = watchers.length > 0 ? Math.min(...watchers.map((watcher) => watcher.shown)) : 0;
    this.execution?.pace(Math.min(...watchers.map(({ limit }) => limit)), shown);
  }

  signal(signal: Signal): void {
    if (this.info.ending) return;
    this.context.log('signal', `job ${this.info.id}: ${signal}`);
    if (!this.#cancel('cancelled while it was queued')) this.execution?.signal(signal);
  }

  hangUp(): void {
    if (!this.#cancel('cancelled, since its client had gone')) this.execution?.hangUp();
  }

  stop(why: string, graceMs: number): void {
    if (!this.#cancel(`cancelled: ${why}`)) this.execution?.stop('SIGTERM', graceMs);
  }

  #cancel(message: string): boolean {
    if (this.info.state !== 'queued') return false;
    this.context.queue.remove(this);
    this.#queuePosition = undefined;
    this.#end(endingWithoutExit('cancelled', message));
    void this.#finish();
    return true;
  }

  #end(ending: Ending): void {
    Object.assign(this.info, { ending, state: finalState(ending), endedAt: new Date().toISOString() });
    const how = ending.message ?? (ending.signal ? `killed by ${ending.signal}` : 'exited');
    this.context.log(
      'ended',
      `job ${this.info.id} with status ${ending.status} after ${ending.wallSeconds.toFixed(3)} s: ${how}`,
    );
    this.#ended.resolve();
  }

  async #finish(): Promise<void> {
    this.#tell();
    await persist(() => this.#writeExitRecord(), this.context).catch(ignore);
    this.#finished.resolve();
  }

  async #writeExitRecord(): Promise<void> {
    const { id, ending } = this.info;
    const jobs = this.context.folder;
    const folder = await (this.execution ? jobs.child(id) : jobs.ensureChild(id, MODES.folder));
    try {
      if (ending) await writeExitRecord(folder, id, this.info, ending);
    } finally {
      await folder.close();
    }
  }

  #tell(): void {
    for (const watcher of this.watchers) watcher.update(this.update);
  }
}
