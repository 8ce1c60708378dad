import { hostname } from 'node:os';
import { deferred, ignore } from '../../protocol/deadline.js';
import { endedInfo, endingWithoutExit, type Ending } from '../../protocol/job/ending.js';
import { publishJob } from '../../protocol/job/exit-record.js';
import type { JobSpec, Signal } from '../../protocol/job/spec.js';
import type { JobUpdate } from '../../protocol/messages/messages.js';
import type { JobInfo, LogState } from '../../protocol/messages/requests.js';
import { persist } from '../../protocol/share/persist.js';
import { aftermath, neverBegan } from './aftermath.js';
import type { JobContext } from './context.js';
import { LocalExecution } from './execution/local.js';
import { type Execution, type Pace, startedInfo } from './execution/types.js';
import type { JobRecord } from './journal.js';
import { KeptExecution, type KeptListener } from './keeper/kept-execution.js';
import type { Lane, Queued } from './queue.js';

/** How far a client has read, and how far the job may go before it waits for that client. */
export interface Hold {
  shown: number;
  limit: number;
}

/** A client that follows a job. */
export interface Watcher {
  readonly hold: Hold | undefined;
  update(update: JobUpdate): void;
}

/** One command's life, from the queue to its exit record. */
export class Job implements Queued {
  readonly watchers = new Set<Watcher>();
  execution: Execution | undefined;
  /** Bytes of input that have reached this server. */
  inputReceived = 0;
  readonly #ended = deferred();
  readonly #finished = deferred();
  #queuePosition: number | undefined;
  #stopWatchingSlurm: (() => void) | undefined;
  #whyWithdrawn: string | undefined;
  #adopted = false;
  #forgotten = false;

  constructor(
    readonly record: JobRecord,
    private readonly context: JobContext,
  ) {}

  get info(): JobInfo {
    return this.record.info;
  }

  get lane(): Lane {
    return { name: this.info.owner, slots: this.record.maxCmds ?? Infinity };
  }

  /** Then it is queued, and yet has an execution. */
  get waitsForSlurm(): boolean {
    return this.info.state === 'queued' && this.info.slurm !== undefined;
  }

  get inOwnQueue(): boolean {
    return this.info.state === 'queued' && !this.info.slurm;
  }

  /** Whether its output is only for one reader, and only until it has been read. */
  get isPipe(): boolean {
    return this.record.lifetime === 'pipe' && !this.info.background;
  }

  /** Whether some client has it in the foreground. */
  get steered(): boolean {
    return [...this.watchers].some(({ hold }) => hold);
  }

  /** Resolves when the job has ended and nothing more is written for it. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  get update(): JobUpdate {
    return { type: 'job', info: this.info, queuePosition: this.#queuePosition, log: this.record.log };
  }

  /** Takes up a job that an earlier server knew. */
  resume(): void {
    const { queue, keepers } = this.context;
    if (this.info.ending && this.record.log !== 'open') return this.#finished.resolve();
    if (this.inOwnQueue) return this.enqueue();
    if (this.record.lifetime !== 'detached') return void this.#finish('broken');
    this.#adopted = true;
    this.execution = KeptExecution.adopt(keepers.sockets, this.info.id, this.#listener());
    this.pace();
    queue.occupy(this, this.#ended.promise);
  }

  enqueue(): void {
    this.context.queue.add(this, this.info.dueAt ? Date.parse(this.info.dueAt) : undefined);
  }

  place(position: number): void {
    if (this.#queuePosition === undefined)
      this.context.log('queued', `job ${this.info.id} at place ${position}: ${this.info.command}`);
    if (position === this.#queuePosition) return;
    this.#queuePosition = position;
    this.#tell();
  }

  run(): Promise<void> {
    const { record, context } = this;
    const { spec, confinement, key, lifetime } = record;
    this.#queuePosition = undefined;
    // If this server dies before the keeper has its order, the next one needs the spec.
    Object.assign(record, { spec: lifetime === 'detached' ? spec : undefined, host: hostname() });
    record.info = context.sandbox.forSlurm?.(spec as JobSpec)
      ? { ...this.info, slurm: { job: null, reason: null } }
      : { ...this.info, state: 'running', startedAt: new Date().toISOString() };
    const noted = context.journal.save(record);
    const work = { id: this.info.id, key, lifetime, confinement, spec: spec as JobSpec };
    this.execution =
      lifetime === 'detached'
        ? KeptExecution.start(
            { ...context.keepers, work, info: this.info, pace: this.#pace() },
            noted,
            this.#listener(),
          )
        : new LocalExecution(work, context, this.#listener());
    this.pace();
    return this.#ended.promise;
  }

  /** Call when a watcher has come, gone or moved on. */
  pace(): void {
    this.execution?.pace(this.#pace());
  }

  /** From now on it is listed, kept, and can be found on the share without the server. */
  toBackground(): void {
    if (this.info.background || this.#forgotten) return;
    this.record.info = { ...this.info, background: true };
    this.pace();
    void this.save();
    void this.publish();
  }

  /** A failure is logged. */
  async save(): Promise<void> {
    if (!this.#forgotten) await this.context.journal.save(this.record).catch(ignore);
  }

  /** Deletes its record, for good. */
  forget(): Promise<void> {
    this.#forgotten = true;
    return this.context.journal.forget(this.info.id).catch(ignore);
  }

  publish(): Promise<void> {
    return persist(
      () => publishJob(this.context.folder, this.info, Buffer.from(this.record.key, 'hex')),
      this.context,
    ).catch(ignore);
  }

  signal(signal: Signal): void {
    if (this.info.ending) return;
    this.context.log('signal', `job ${this.info.id}: ${signal}`);
    if (!this.#cancel('cancelled while it was queued')) this.execution?.signal(signal);
  }

  hangUp(): void {
    if (!this.#cancel('cancelled, since its client had gone')) this.execution?.hangUp();
  }

  /** `why` is for a job that had not started. */
  stop(why: string, graceMs: number): void {
    if (!this.#cancel(why)) this.execution?.stop('SIGTERM', graceMs);
  }

  #pace(): Pace {
    const holds = [...this.watchers].flatMap(({ hold }) => hold ?? []);
    const keep = this.isPipe ? 0 : this.context.retention.keepOutput;
    if (holds.length === 0) return this.isPipe ? { limit: 0, unreadFrom: 0 } : { keep };
    return {
      keep,
      limit: Math.min(...holds.map(({ limit }) => limit)),
      unreadFrom: Math.min(...holds.map(({ shown }) => shown)),
    };
  }

  #listener(): KeptListener {
    return {
      pending: (slurmJob) => this.#awaitSlurm(slurmJob),
      started: (start) => {
        this.#stopWatchingSlurm?.();
        const event = this.record.log === 'open' ? 'adopted' : 'started';
        this.context.log(event, `job ${this.info.id} of session ${this.info.session}: ${this.info.command}`);
        this.record.info = startedInfo(this.info, start);
        this.record.log = 'open';
        this.record.spec = undefined;
        if (this.record.lifetime === 'detached') void this.save();
        this.#tell();
      },
      ended: (ending) => {
        this.#stopWatchingSlurm?.();
        const message = this.info.state === 'queued' && ending?.reason === 'cancelled' && this.#whyWithdrawn;
        if (ending) this.#end(message ? { ...ending, message } : ending);
      },
      recorded: (log) => void this.#finish(log),
      shareFull: () => this.context.onTrouble(Object.assign(new Error('the share is full'), { code: 'ENOSPC' })),
    };
  }

  #awaitSlurm(job: string): void {
    // A keeper tells each new server the whole story.
    if (this.info.state !== 'queued') return;
    const show = (reason: string | null): void => {
      if (this.info.slurm?.job === job && this.info.slurm.reason === reason) return;
      this.record.info = { ...this.info, slurm: { job, reason } };
      this.#tell();
    };
    this.context.log('queued', `job ${this.info.id} as Slurm job ${job}: ${this.info.command}`);
    show(null);
    this.#stopWatchingSlurm = this.context.pending.add(job, show);
  }

  /** False if that is for its execution to do. */
  #cancel(message: string): boolean {
    this.#whyWithdrawn ??= message;
    if (!this.inOwnQueue) return false;
    this.context.queue.remove(this);
    this.#queuePosition = undefined;
    this.#end(endingWithoutExit('cancelled', message));
    void this.#finish('none');
    return true;
  }

  #end(ending: Ending): void {
    this.record.info = endedInfo(this.info, ending);
    this.#ended.resolve();
    this.#logEnd(ending);
  }

  #logEnd({ status, wallSeconds, message, signal, reason }: Ending): void {
    const { owner: who, session, id: job } = this.info;
    this.context.audit('exit', { who, session, job, status, reason });
    const how = message?.split('\n')[0] ?? (signal ? `killed by ${signal}` : 'exited');
    this.context.log('ended', `job ${this.info.id} with status ${status} after ${wallSeconds.toFixed(3)} s: ${how}`);
  }

  async #finish(log: LogState): Promise<void> {
    const { ending, id } = this.info;
    if (!ending && this.#adopted && this.record.spec && (await neverBegan(this.context.folder, id))) {
      this.#adopted = false;
      return void this.run();
    }
    this.record.spec = undefined;
    if (ending && log !== 'broken') {
      this.record.log = log;
    } else {
      Object.assign(this.record, await aftermath(this.context.folder, this.record));
      if (!ending && this.info.ending) this.#logEnd(this.info.ending);
    }
    this.#ended.resolve();
    this.execution = undefined;
    this.#tell();
    await Promise.all([this.save(), this.publish()]);
    this.#finished.resolve();
  }

  #tell(): void {
    for (const watcher of this.watchers) watcher.update(this.update);
  }
}
