import { background } from '../../common/background.js';
import { errorMessage } from '../../common/errors.js';
import { type JobInfo, slurmWait } from '../../protocol/messages/requests.js';
import {
  hasEnded,
  type EndState,
  type StepStatus,
  type WorkflowInfo,
} from '../../protocol/messages/workflow/status.js';
import type { Grant } from '../access/grant.js';
import { blameDisk } from '../state/disk-failure.js';
import type { EventLog } from '../state/event-log.js';
import type { Job } from '../jobs/job.js';
import type { Watcher } from '../jobs/watchers.js';
import type { Jobs } from '../jobs/jobs.js';
import type { WorkflowEvent } from './event-writer.js';
import { Schedule } from './schedule.js';
import type { GrantedStep, WorkflowRecord, WorkflowStore } from './store.js';
import { prepareWorkspace, workflowFolder } from './workspace.js';

const STOP_GRACE_MS = 10_000;

export interface WorkflowContext {
  jobs: Jobs;
  store: WorkflowStore;
  log: EventLog;
  /** No more steps than this are given to the queue at once, so that a wide workflow doesn't starve other users. */
  maxCmds: number;
}

function endOf(name: string, { id, state, ending }: JobInfo, stopped: boolean): StepStatus {
  const end = state === 'completed' ? state : stopped || state === 'cancelled' ? 'cancelled' : 'failed';
  const reason = ending?.message?.split('\n')[0] ?? (ending?.signal ? `killed by ${ending.signal}` : null);
  return {
    name,
    state: end,
    job: id,
    status: ending?.status ?? null,
    reason,
    wallSeconds: ending?.wallSeconds ?? null,
  };
}

/** A step on a named network knows the others there by name. They are not stored with each, since there may be thousands. */
function withPeers({ grant, network }: GrantedStep, { steps, home }: WorkflowRecord): Grant {
  if (!network) return grant;
  const others = steps.filter((step) => step.network === network);
  const peers = { names: others.map(({ name }) => name), haveImages: others.some((step) => !!step.grant.spec.image) };
  return { ...grant, confinement: { startFolder: home, ...grant.confinement, peers } };
}

/**
 * One run of a workflow. A step is an entry under `jobs:` in its file. Once ready, it is submitted as an ordinary
 * detached job, whose id was fixed beforehand so that no step can run twice, even across a restart.
 */
export class Workflow {
  /** The name of each step whose status has changed, in order. */
  readonly changes: string[] = [];
  readonly statuses = new Map<string, StepStatus>();
  readonly #steps: Map<string, GrantedStep>;
  readonly #schedule: Schedule;
  readonly #ready = new Set<string>();
  readonly #active = new Set<string>();
  #ended = 0;
  #failed = false;
  #endedAt: string | null = null;
  #stopReason: string | undefined;
  #frozen = false;

  constructor(
    readonly record: WorkflowRecord,
    private readonly context: WorkflowContext,
    history: WorkflowEvent[],
  ) {
    this.#steps = new Map(record.steps.map((step) => [step.name, step]));
    this.#schedule = new Schedule(record.steps);
    for (const { name } of record.steps)
      this.#set({ name, state: 'waiting', job: null, status: null, reason: null, wallSeconds: null });
    this.#makeReady(this.#schedule.first);
    for (const event of history) this.#apply(event);
  }

  get info(): WorkflowInfo {
    const { id, name, owner, submittedAt, home, steps } = this.record;
    const state = !this.#endedAt ? 'running' : this.#stopReason ? 'stopped' : this.#failed ? 'failed' : 'completed';
    return {
      id,
      name,
      owner,
      state,
      folder: workflowFolder(home, id),
      submittedAt,
      endedAt: this.#endedAt,
      total: steps.length,
      ended: this.#ended,
    };
  }

  /** Takes up the jobs that an earlier server started, and starts what is ready, unless there is a reason not to. */
  resume(whyNot?: string): void {
    const { jobs } = this.context;
    for (const { name, job } of this.record.steps)
      if (this.#ready.has(name) && jobs.has(job)) this.#watch(name, jobs.get(job));
    if (whyNot ?? this.#stopReason) this.stop(whyNot ?? this.#stopReason ?? '', { letRun: true });
    else this.#startReady();
  }

  /** With `letRun`, the steps that have started go on. */
  stop(why: string, { letRun = false } = {}): void {
    if (this.#endedAt || this.#frozen) return;
    if (!this.#stopReason) this.#recordEvent({ stopped: why });
    this.#cancelAll(why, letRun);
  }

  /** Leaves the rest to the next server. */
  freeze(): void {
    this.#frozen = true;
  }

  #cancelAll(why: string, letRun = false): void {
    const { jobs } = this.context;
    for (const { name, job } of this.record.steps) {
      if (this.#active.has(name) && jobs.has(job) && !letRun) jobs.get(job).stop(why, STOP_GRACE_MS);
      else if (!this.#active.has(name) && !hasEnded(this.#status(name)))
        this.#recordEvent({ ended: { ...this.#status(name), state: 'cancelled', reason: why } });
    }
  }

  #startReady(): void {
    for (const name of this.#ready) {
      if (this.#frozen || this.#stopReason || this.#active.size >= this.context.maxCmds) return;
      this.#ready.delete(name);
      this.#active.add(name);
      this.#start(this.#steps.get(name) as GrantedStep).catch((error: unknown) => {
        const state = this.#stopReason ? 'cancelled' : 'failed';
        if (!this.#status(name).job)
          this.#finish({ ...this.#status(name), state, reason: errorMessage(error).split('\n')[0] ?? null });
      });
    }
  }

  async #start(step: GrantedStep): Promise<void> {
    const { id, home, session, logOnServer } = this.record;
    const { name, job, key, title } = step;
    const grant = withPeers(step, this.record);
    await prepareWorkspace(home, id, step, this.context.store.uploadsOf(id)).catch((error: unknown) => {
      throw blameDisk(error);
    });
    if (this.#stopReason || this.#frozen) throw new Error(this.#stopReason);
    await this.context.jobs.submit(
      { job, key, name, title, session, logOnServer, lifetime: 'detached' },
      grant,
      (submitted) => this.#watch(name, submitted),
    );
  }

  #watch(name: string, job: Job): void {
    this.#ready.delete(name);
    this.#active.add(name);
    const show = (info: JobInfo): void => {
      const { id, state, ending } = info;
      const [shown, reason] = [this.#status(name), slurmWait(info) ?? null];
      if (!ending && (!shown.job || shown.state !== state || shown.reason !== reason))
        this.#set({ ...shown, job: id, state: state === 'running' ? state : 'queued', reason });
    };
    const watcher: Watcher = { readWindow: undefined, update: ({ info }) => show(info) };
    show(job.info);
    job.watchers.add(watcher);
    background(
      job.finished.then(() => {
        this.#finish(endOf(name, job.info, this.#stopReason !== undefined));
        job.watchers.delete(watcher);
      }),
    );
  }

  #finish(ended: StepStatus): void {
    if (this.#frozen) return;
    this.#active.delete(ended.name);
    this.#recordEvent({ ended });
    this.#startReady();
  }

  #recordEvent(what: Omit<WorkflowEvent, 'at'>): void {
    const event = { at: new Date().toISOString(), ...what };
    this.context.store.events.add(this.record.id, event);
    this.#apply(event);
    if (this.#endedAt) this.context.log('workflow', `${this.record.id} has ${this.info.state}`);
  }

  #apply({ at, ended, stopped }: WorkflowEvent): void {
    this.#stopReason ??= stopped;
    if (!ended || hasEnded(this.#status(ended.name))) return;
    this.#ready.delete(ended.name);
    this.#set(ended);
    this.#failed ||= ended.state !== 'completed';
    // After a stop, each remaining step gets a `cancelled` event of its own, so none is started or skipped.
    const { ready, skipped } = this.#stopReason
      ? { ready: [], skipped: [] }
      : this.#schedule.settle(ended.name, ended.state as EndState);
    this.#makeReady(ready);
    for (const { name, reason } of skipped) this.#set({ ...this.#status(name), state: 'skipped', reason });
    this.#ended += 1 + skipped.length;
    if (this.#ended === this.#steps.size) this.#endedAt = at;
  }

  #makeReady(names: string[]): void {
    for (const name of names) {
      this.#ready.add(name);
      this.#set({ ...this.#status(name), state: 'queued' });
    }
  }

  #status(name: string): StepStatus {
    return this.statuses.get(name) as StepStatus;
  }

  #set(status: StepStatus): void {
    this.statuses.set(status.name, status);
    this.changes.push(status.name);
  }
}
