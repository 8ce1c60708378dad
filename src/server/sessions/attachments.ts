import type { ClientMessage, JobUpdate, ServerMessage } from '../../protocol/messages/messages.js';
import { INPUT_WINDOW } from '../../protocol/session/timing.js';
import type { Job, Watcher } from '../jobs/job.js';
import type { Jobs } from '../jobs/jobs.js';

export type JobMessage = Extract<ClientMessage, { job: string }>;
type Leaving = Extract<ClientMessage, { type: 'leave' }>['how'];

/** One session's hold on one job. */
class Attachment implements Watcher {
  shown = 0;
  /** A client that is away holds up only its pipes, whose output has nowhere else to go. */
  away = false;
  #inputHeld = 0;
  #inputTaken = 0;

  constructor(
    readonly job: Job,
    private readonly window: number,
    private readonly send: (message: ServerMessage) => void,
  ) {}

  get limit(): number {
    return this.away && this.job.request.lifetime !== 'pipe' ? Infinity : this.shown + this.window;
  }

  update(update: JobUpdate): void {
    this.send(update);
  }

  input(bytes: Buffer): void {
    if (this.#inputHeld > INPUT_WINDOW) throw new Error('the client sent input past its window');
    if (!this.job.execution) throw new Error('the client sent input to a job that has not started');
    this.#inputHeld += bytes.length;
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

  constructor(
    private readonly jobs: Jobs,
    private readonly send: (message: ServerMessage) => void,
  ) {}

  get size(): number {
    return this.#byJob.size;
  }

  attach(job: Job, window: number, shown: number): void {
    if (this.#byJob.has(job.info.id)) return;
    const attachment = new Attachment(job, window, this.send);
    attachment.shown = shown;
    this.#byJob.set(job.info.id, attachment);
    job.watchers.add(attachment);
    job.pace();
  }

  receive(message: JobMessage, bytes: Buffer): void {
    const attachment = this.#byJob.get(message.job);
    if (!attachment) return;
    const { job } = attachment;
    switch (message.type) {
      case 'input':
        return attachment.input(bytes);
      case 'input-end':
        return job.execution?.endInput();
      case 'signal':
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
      attachment.job.pace();
    }
  }

  leaveAll(): void {
    for (const attachment of this.#byJob.values()) {
      this.#leave(attachment, attachment.job.request.lifetime === 'pipe' ? 'hang-up' : 'detach');
    }
  }

  #leave(attachment: Attachment, how: Leaving): void {
    const { job } = attachment;
    this.#byJob.delete(job.info.id);
    job.watchers.delete(attachment);
    job.pace();
    if (how === 'hang-up') job.hangUp();
    if (how === 'detach') job.info.background = true;
    else if (job.request.lifetime === 'pipe') void this.jobs.dropOutput(job);
  }
}
