import { hostname } from 'node:os';
import { background } from '../../common/background.js';
import { deferred, ignore } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import { endingWithoutExit, type Ending } from '../../protocol/messages/ending.js';
import type { JobSpec, Signal } from '../../protocol/messages/spec.js';
import type { JobUpdate } from '../../protocol/messages/messages.js';
import type { JobInfo, LogState } from '../../protocol/messages/requests.js';
import type { Folder } from '../../protocol/share/folder.js';
import type { RunningCommand } from '../sandbox/types.js';
import { leftQueue, neverBegan } from './recover-result.js';
import type { JobContext } from './jobs.js';
import { LocalRunner } from '../runners/local.js';
import { type Runner, type RunnerListener, type OutputFlow, startedInfo, type RunRequest } from '../runners/types.js';
import type { UnreadKeys } from '../runners/prompt-keys.js';
import type { LineHooks } from './line-hooks.js';
import type { JobRecord } from './journal.js';
import { KeeperRunner, type KeeperListener } from '../runners/keeper/runner.js';
import type { Queued, UserQuota } from './queue.js';
import { InputQueue } from './input-queue.js';
import { JobEnd } from './end.js';
import { logInterrupt } from './events.js';
import { folderFinder } from './folder.js';
import { JobWait } from './wait.js';
import { JobStorage } from './storage.js';
import { outputFlow, type Watcher } from './watchers.js';

/** One command's life, from the queue to its exit record. */
export class Job implements Queued {
  readonly watchers = new Set<Watcher>();
  readonly storage: JobStorage;
  readonly end: JobEnd;
  runner: Runner | undefined;
  readonly input = new InputQueue(() => this.runner);
  hooks: LineHooks | undefined;
  unreadKeys: UnreadKeys | undefined;
  /** What `admit` returned, for a request that is sent again. */
  admitted: Promise<unknown> | undefined;
  readonly #begun = deferred();
  readonly begun = this.#begun.promise;
  readonly #wait: JobWait;
  #folderFinder: (() => Promise<string | undefined>) | undefined;
  #cancelMessage: string | undefined;
  #outOfQueue = false;
  #adopted = false;
  /** Its records wait for a pause between commands. That is for a session's lines and ssh's commands, which come in runs. */
  #recordsWait = false;

  constructor(
    readonly record: JobRecord,
    private readonly context: JobContext,
  ) {
    this.storage = new JobStorage(record, context);
    this.end = new JobEnd(this, context);
    this.#wait = new JobWait(this, context);
  }

  get info(): JobInfo {
    return this.record.info;
  }

  /** The folder that has its own, with its log. */
  get logs(): Folder {
    return this.context.folder;
  }

  /** Resolves when the job has ended and nothing more is written for it. */
  get finished(): Promise<void> {
    return this.end.finished;
  }

  get quota(): UserQuota {
    return { user: this.info.owner, slots: this.record.maxCmds ?? Infinity };
  }

  /** A batch job stays `queued`, though it has a slot and a runner, until it gets a node. */
  get inBatchQueue(): boolean {
    return this.info.state === 'queued' && this.info.slurm !== undefined;
  }

  get inServerQueue(): boolean {
    return this.info.state === 'queued' && !this.info.slurm && !this.#outOfQueue;
  }

  /** Whether its output is only for one reader, and only until it has been read. */
  get isPipe(): boolean {
    return this.record.lifetime === 'pipe' && !this.info.background;
  }

  /** Whether some client has it in the foreground. */
  get inForeground(): boolean {
    return [...this.watchers].some(({ readWindow }) => readWindow);
  }

  get update(): JobUpdate {
    return { type: 'job', info: this.info, queuePosition: this.#wait.position, log: this.record.log };
  }

  /** Call before `resume`, or a job could run twice: after a full disk, its record may still say `queued`. */
  async checkStillQueued(): Promise<void> {
    if (this.inServerQueue) this.#outOfQueue = await leftQueue(this.context.folder, this.info.id);
  }

  /** Takes up a job that an earlier server knew. */
  resume(): void {
    const { queue, keepers } = this.context;
    if (this.info.ending && this.record.log !== 'open') return this.end.finishedEarlier();
    if (this.inServerQueue) return this.#wait.begin();
    if (this.record.lifetime !== 'detached') return background(this.#finish('broken'));
    this.#adopted = true;
    const { spec, confinement } = this.record;
    this.#folderFinder = spec && folderFinder(this.context.sandbox, spec, confinement);
    this.runner = new KeeperRunner(keepers, this.info.id, this.#listener()).adopt();
    this.updateFlow();
    queue.occupy(this, this.end.ended);
  }

  /** Queues a new job. Rejects if it is detached and can't be put in the journal, and then it never runs. */
  admit(): Promise<unknown> {
    if (this.hooks?.skipsQueue) this.context.queue.occupy(this, this.run());
    else this.#wait.begin();
    if (this.record.lifetime !== 'detached')
      return this.info.state === 'queued' ? this.storage.save() : Promise.resolve();
    const journalled = this.storage.saveAdmission();
    journalled.catch((error: unknown) => this.#endInQueue(endingWithoutExit('not-started', errorMessage(error))));
    return (this.admitted = Promise.all([journalled, this.storage.publish(), this.storage.saveRecipe()]));
  }

  setQueuePosition(position: number): void {
    this.#wait.setPosition(position);
  }

  /** Fills in `info.cwd`. A foreground command's is found only when it is asked for, to keep its start quick. */
  async findFolder(): Promise<void> {
    const cwd = this.info.cwd ?? (await this.#folderFinder?.());
    if (cwd !== this.info.cwd) this.record.info = { ...this.info, cwd };
  }

  run(): Promise<void> {
    const { record, context } = this;
    const { confinement, key, lifetime } = record;
    const spec = record.spec as JobSpec;
    // If this server dies before the keeper has its order, the next one needs the spec.
    Object.assign(record, { spec: lifetime === 'detached' ? spec : undefined, host: hostname() });
    record.info = context.sandbox.isBatchJob?.(spec)
      ? { ...this.info, slurm: { job: null, reason: null } }
      : { ...this.info, state: 'running', startedAt: new Date().toISOString() };
    this.#recordsWait = spec.shellState?.report !== undefined || spec.likeSshd === true;
    if (this.#recordsWait) context.lull.postpone();
    const maySkipRecord = this.#recordsWait && this.#wait.position === undefined;
    const journalled = maySkipRecord ? this.#saveUnlessShort() : this.storage.saveStart();
    this.#wait.position = undefined;
    this.#folderFinder = folderFinder(context.sandbox, spec, confinement);
    if (this.info.background) background(this.findFolder());
    // Any other command runs without its record, so that a full disk can be cleared from a client.
    journalled.catch(ignore);
    const request = { id: this.info.id, key, lifetime, confinement, owner: this.info.owner, spec };
    const order = { dir: context.dir, work: request, info: this.info, pace: this.#flow() };
    this.runner =
      lifetime === 'detached'
        ? new KeeperRunner(context.keepers, request.id, this.#listener()).start(order, journalled)
        : new LocalRunner(request, { ...context, sandbox: this.hooks ?? context.sandbox }, this.#listener());
    this.updateFlow();
    return this.end.ended;
  }

  /** For a job that is made of another command's survivors, in this process. */
  async followSurvivors(request: RunRequest, survivors: RunningCommand): Promise<void> {
    this.runner = new LocalRunner(request, this.context, this.#listener(), survivors);
    this.updateFlow();
    this.context.queue.occupy(this, this.end.ended);
    background(this.storage.publish());
    await this.storage.save();
  }

  notifyWatchers(): void {
    for (const watcher of this.watchers) watcher.update(this.update);
  }

  /** Call when a watcher has come, gone or moved on. */
  updateFlow(): void {
    this.runner?.setFlow(this.#flow());
  }

  /** From now on it is listed, kept, and can be found on the share without the server. */
  toBackground(): void {
    if (this.info.background || this.storage.forgotten) return;
    this.record.info = { ...this.info, background: true };
    this.updateFlow();
    background(this.findFolder());
    background(this.storage.save());
    background(this.storage.publish());
    background(this.storage.saveRecipe());
  }

  signal(signal: Signal): void {
    if (this.info.ending) return;
    this.context.log('signal', `job ${this.info.id}: ${signal}`);
    if (!this.#cancel('cancelled while it was queued')) this.runner?.signal(signal);
  }

  hangUp(): void {
    if (!this.#cancel('cancelled, since its client had gone')) this.runner?.hangUp();
  }

  /** `why` becomes the ending's message if the job had not started. */
  stop(why: string, graceMs: number): void {
    if (this.#cancel(why)) return;
    if (this.info.state === 'running' && !this.info.stopped) {
      this.record.info = { ...this.info, stopped: true };
      if (this.record.lifetime === 'detached') background(this.storage.save());
    }
    this.runner?.stop('SIGTERM', graceMs);
  }

  /** Its log keeps it from running twice. A line that was queued has a record that must not go on saying so. */
  async #saveUnlessShort(): Promise<void> {
    await this.context.lull.reached();
    if (!this.info.ending) await this.storage.saveStart();
  }

  #flow(): OutputFlow {
    return outputFlow(this.watchers, this.isPipe, this.context.retention.keepOutput);
  }

  #listener(): KeeperListener & RunnerListener {
    return {
      survived: (request, command) =>
        this.context.addSurvivors(this.record, request.id)?.followSurvivors(request, command),
      pending: (job) => this.#wait.watchSlurm(job),
      started: (start) => {
        this.#wait.stopWatchingSlurm();
        const event = this.record.log === 'open' ? 'adopted' : 'started';
        this.context.log(event, `job ${this.info.id} of session ${this.info.session}: ${this.info.command}`);
        this.record.info = startedInfo(this.info, start);
        this.record.log = 'open';
        this.record.spec = undefined;
        this.#begun.resolve();
        if (this.record.lifetime === 'detached') background(this.storage.save());
        this.notifyWatchers();
      },
      output: (stream, data) => {
        for (const watcher of this.watchers) watcher.output?.(stream, data);
      },
      interrupted: (press, signal) => {
        if (signal) logInterrupt(this.context, this.info, signal);
        for (const watcher of this.watchers) watcher.interrupted?.(press);
      },
      stopped: () => (this.record.info = { ...this.info, stopped: true }),
      leftKeys: (unread) => (this.unreadKeys = unread),
      ended: (ending) => {
        this.#wait.stopWatchingSlurm();
        if (!ending) return;
        const message = this.info.state === 'queued' && ending.reason === 'cancelled' && this.#cancelMessage;
        const told = message ? { ...ending, message } : ending;
        if (this.record.spec && ending.reason === 'not-started') this.end.endUnstarted(told);
        else this.end.end(told);
        if (this.record.log === 'open') for (const watcher of this.watchers) watcher.ended?.();
      },
      recorded: (log) => background(this.#finish(log)),
      shareFull: () => this.context.onTrouble(Object.assign(new Error('the share is full'), { code: 'ENOSPC' })),
    };
  }

  /** Returns false if the job has left the server's queue, and so has to be stopped through its runner. */
  #cancel(message: string): boolean {
    this.#cancelMessage ??= message;
    return this.#endInQueue(endingWithoutExit('cancelled', message));
  }

  #endInQueue(ending: Ending): boolean {
    if (!this.inServerQueue) return false;
    this.#outOfQueue = true;
    this.#wait.cancel();
    this.end.endUnstarted(ending);
    background(this.#finish('none'));
    return true;
  }

  async #finish(log: LogState): Promise<void> {
    const isSaved = this.end.unstarted !== undefined && (await this.end.unstarted) && log === 'none';
    const { ending, id } = this.info;
    // The last server died before its keeper had the order, so the job is still to run.
    if (!ending && this.#adopted && this.record.spec && (await neverBegan(this.context.folder, id))) {
      this.#adopted = false;
      return background(this.run());
    }
    const pause = (): unknown => this.#recordsWait && !this.info.background && this.context.lull.reached();
    await this.end.finish(log, { isSaved, pause });
  }
}
