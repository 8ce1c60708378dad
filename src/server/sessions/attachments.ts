import { ignore } from '../../protocol/deadline.js';
import { endedInfo, endingWithoutExit } from '../../protocol/job/ending.js';
import type { ClientMessage, JobUpdate, ServerMessage } from '../../protocol/messages/messages.js';
import { INPUT_WINDOW } from '../../protocol/session/timing.js';
import { HUNG_UP } from '../jobs/execution/types.js';
import type { Hold, Job, Watcher } from '../jobs/job.js';
import type { Jobs } from '../jobs/jobs.js';

export type JobMessage = Extract<ClientMessage, { job: string }>;
type Leaving = Extract<ClientMessage, { type: 'leave' }>['how'];

interface Client {
  send(message: ServerMessage): void;
  audit(event: 'signal', fields: { job: string; signal: string }): void;
}

/** One session's hold on one job. */
class Attachment implements Watcher {
  shown = 0;
  /** A client that is away holds up only its pipes, whose output has nowhere else to go. */
  away = false;
  #inputHeld = 0;
  #inputTaken = 0;

  constructor(
    readonly job: Job,
    /** Undefined for one that only watches. */
    readonly window: number | undefined,
    private readonly send: (message: ServerMessage) => void,
  ) {}

  get hold(): Hold | undefined {
    if (this.window === undefined || (this.away && !this.job.isPipe)) return undefined;
    return { shown: this.shown, limit: this.shown + this.window };
  }

  update(update: JobUpdate): void {
    // With no log to read, the command's own status would pass for that of a command that printed nothing.
    const missed = this.window !== undefined && this.job.record.unread && update.log === 'none' && update.info.ending;
    this.send(missed ? { ...update, info: endedInfo(update.info, endingWithoutExit('lost', HUNG_UP)) } : update);
  }

  input(bytes: Buffer): void {
    if (this.#inputHeld > INPUT_WINDOW) throw new Error('the client sent input past its window');
    if (!this.job.execution) throw new Error('the client sent input to a job that has not started');
    this.#inputHeld += bytes.length;
    this.job.inputReceived += bytes.length;
    this.job.execution.input(bytes, () => {
      this.#inputTaken += bytes.length;
      if (this.#inputTaken < INPUT_WINDOW / 4) return;
      this.send({ type: 'input-taken', job: this.job.info.id, bytes: this.#inputTaken });
      this.#inputHeld -= this.#inputTaken;
      this.#inputTaken = 0;
    });
  }
}

/** The jobs that one session follows. A session can steer no others. */
export class Attachments {
  readonly #byJob = new Map<string, Attachment>();
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly jobs: Jobs,
    private readonly client: Client,
  ) {}

  get size(): number {
    return this.#byJob.size;
  }

  attach(job: Job, window: number | undefined, shown: number): Watcher {
    const earlier = this.#byJob.get(job.info.id);
    if (earlier) job.watchers.delete(earlier);
    const attachment = new Attachment(job, window, (message) => this.client.send(message));
    attachment.shown = shown;
    this.#byJob.set(job.info.id, attachment);
    job.watchers.add(attachment);
    job.pace();
    return attachment;
  }

  /** Admits jobs in the order in which they were asked for, and before any message about them. */
  inTurn<T>(admit: () => Promise<T>): Promise<T> {
    const admitted = this.#turn.then(admit);
    this.#turn = admitted.catch(ignore);
    return admitted;
  }

  receive(message: JobMessage, bytes: Buffer): void {
    if (this.#byJob.has(message.job)) this.#act(message, bytes);
    else if (message.type !== 'input') void this.#turn.then(() => this.#act(message, bytes));
  }

  #act(message: JobMessage, bytes: Buffer): void {
    const attachment = this.#byJob.get(message.job);
    if (!attachment || (attachment.window === undefined && message.type !== 'leave')) return;
    const { job } = attachment;
    switch (message.type) {
      case 'input':
        return attachment.input(bytes);
      case 'input-end':
        return job.execution?.endInput();
      case 'signal':
        this.client.audit('signal', { job: message.job, signal: message.signal });
        return job.signal(message.signal);
      case 'resize':
        return job.execution?.resize(message.size);
      case 'shown':
        attachment.shown = message.offset;
        return job.pace();
      case 'leave':
        return this.#leave(attachment, message.how);
    }
  }

  setAway(away: boolean): void {
    for (const attachment of this.#byJob.values()) {
      attachment.away = away;
      if (away && attachment.window !== undefined && !attachment.job.isPipe) attachment.job.toBackground();
      attachment.job.pace();
    }
  }

  leaveAll(): void {
    for (const attachment of this.#byJob.values()) {
      this.#leave(attachment, attachment.job.isPipe ? 'hang-up' : 'detach');
    }
  }

  /** For a session that another has taken over, which will attach again. */
  handOver(): void {
    for (const attachment of this.#byJob.values()) {
      this.#release(attachment);
      if (attachment.window !== undefined) this.jobs.awaitClient(attachment.job);
    }
  }

  #release(attachment: Attachment): void {
    this.#byJob.delete(attachment.job.info.id);
    attachment.job.watchers.delete(attachment);
    attachment.job.pace();
  }

  #leave(attachment: Attachment, how: Leaving): void {
    const { job } = attachment;
    this.#release(attachment);
    if (attachment.window === undefined) return;
    if (how === 'detach') job.toBackground();
    else if (job.isPipe && how === 'hang-up') this.jobs.hangUp(job);
    else if (job.isPipe) void this.jobs.dropOutput(job);
    else if (how === 'hang-up' && !job.info.background) job.hangUp();
  }
}
