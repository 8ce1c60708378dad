import { Allowance } from '../../common/allowance.js';
import { background, reportUnexpected } from '../../common/background.js';
import { ignore } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import { endedInfo, endingWithoutExit, HUNG_UP } from '../../protocol/messages/ending.js';
import { formatSize } from '../../common/units.js';
import type { ClientMessage, JobUpdate, Leaving, ServerMessage } from '../../protocol/messages/messages.js';
import type { Feature } from '../../protocol/messages/features.js';
import { InlineBudget } from '../../protocol/output/inline.js';
import { INPUT_WIDENING, INPUT_WINDOW, ReceiveWindow } from '../../protocol/session/credit-window.js';
import type { Job } from '../jobs/job.js';
import type { ReadWindow, Watcher } from '../jobs/watchers.js';
import type { Jobs } from '../jobs/jobs.js';
import type { OutputName } from '../runners/types.js';

export type JobMessage = Extract<ClientMessage, { job: string }>;

interface Client {
  send(message: ServerMessage, bytes?: Buffer): void;
  supports(feature: Feature): boolean;
  audit(event: 'signal' | 'refusal', fields: Record<string, string>): void;
}

/** Input that a command has not read waits in the server's memory. */
const wideInputs = new Allowance(2);

/** One session following one job. */
class Attachment implements Watcher {
  /** How many bytes of output the client has shown. The job pauses when it is `window` ahead of that. */
  shown = 0;
  /** A job does not pause for a client that is away, unless it is a pipe, whose output has nowhere else to go. */
  away = false;
  /** Some of its input was not passed on, so neither is the rest. */
  inputCut = false;
  /** Set for as long as all of the job's output has been sent in the session. */
  inline: { budget: InlineBudget; sent: number } | undefined;
  readonly inputWindow: ReceiveWindow;

  constructor(
    readonly job: Job,
    /** Undefined for a client that only watches, which may send no input or signal. */
    readonly window: number | undefined,
    readonly inputWindowSize: number,
    private readonly send: Client['send'],
  ) {
    this.inputWindow = new ReceiveWindow(inputWindowSize, (bytes) =>
      send({ type: 'input-taken', job: job.info.id, bytes }),
    );
  }

  get readWindow(): ReadWindow | undefined {
    if (this.window === undefined || (this.away && !this.job.isPipe)) return undefined;
    return { shown: this.shown, limit: this.shown + this.window };
  }

  update(update: JobUpdate): void {
    // The output was deleted unread. Report the job as lost, or it would seem to have succeeded and printed nothing.
    const missed = this.window !== undefined && this.job.record.unread && update.log === 'none' && update.info.ending;
    const info = missed ? endedInfo(update.info, endingWithoutExit('lost', HUNG_UP)) : update.info;
    this.send({ ...update, info, inline: this.inline && true });
  }

  output(stream: OutputName, data: Buffer): void {
    const { inline, job } = this;
    if (!inline) return;
    if (inline.budget.take(data)) {
      this.send({ type: 'output', job: job.info.id, stream, offset: inline.sent }, data);
      inline.sent += data.length;
    } else {
      this.inline = undefined;
      this.update(job.update);
    }
  }

  interrupted(press: number): void {
    this.send({ type: 'interrupted', job: this.job.info.id, press });
  }

  ended(): void {
    if (this.inline) this.update(this.job.update);
  }

  input(bytes: Buffer): void {
    this.job.input.add(bytes, this.inputWindow.receive(bytes.length), this.inputWindowSize > INPUT_WINDOW);
  }
}

/** The jobs that one session follows. Rights are checked on attaching, so messages about other jobs are ignored. */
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

  attach(job: Job, window: number | undefined, shown: number, inputWindow = INPUT_WINDOW): Attachment {
    const earlier = this.#byJob.get(job.info.id);
    earlier?.job.watchers.delete(earlier);
    if (earlier) wideInputs.giveBack(earlier);
    const attachment = new Attachment(job, window, inputWindow, (message, bytes) => this.client.send(message, bytes));
    attachment.shown = shown;
    this.#byJob.set(job.info.id, attachment);
    job.watchers.add(attachment);
    job.updateFlow();
    return attachment;
  }

  /** For `run`, which is sent again after a reconnection: the second must not reset `shown`. */
  attachOnce(job: Job, window: number, inputWindow?: number): Watcher {
    const earlier = this.#byJob.get(job.info.id);
    if (earlier?.job === job && earlier.window !== undefined) return earlier;
    const attachment = this.attach(job, window, 0, inputWindow);
    // The server sees all of a job's output only if the job has yet to start, and will not run under a keeper.
    if (this.client.supports('inline-output') && job.inServerQueue && job.record.lifetime !== 'detached')
      attachment.inline = { budget: new InlineBudget(), sent: 0 };
    return attachment;
  }

  /** Admits jobs in the order in which they were asked for, and before any message about them. */
  inTurn<T>(admit: () => Promise<T>): Promise<T> {
    const admitted = this.#turn.then(admit);
    this.#turn = admitted.catch(ignore);
    return admitted;
  }

  receive(message: JobMessage, bytes: Buffer): void {
    if (!this.#byJob.has(message.job)) return background(this.#turn.then(() => this.#act(message)));
    try {
      this.#act(message, bytes);
    } catch (error) {
      reportUnexpected(error);
    }
  }

  /** There are no `bytes` for a message that came before its job was admitted. */
  #act(message: JobMessage, bytes?: Buffer): void {
    const attachment = this.#byJob.get(message.job);
    if (!attachment || (attachment.window === undefined && message.type !== 'leave')) return;
    const { job } = attachment;
    switch (message.type) {
      case 'input':
        if (message.widen && wideInputs.take(attachment)) attachment.inputWindow.widenBy(INPUT_WIDENING);
        return this.#input(attachment, bytes);
      case 'input-end':
        return attachment.inputCut ? undefined : job.input.end();
      case 'signal':
        this.client.audit('signal', { job: message.job, signal: message.signal });
        return job.signal(message.signal);
      case 'stdout-closed':
        return job.runner?.closeStdout?.();
      case 'resize':
        return job.runner?.resize(message.size);
      case 'shown':
        attachment.shown = message.offset;
        return job.updateFlow();
      case 'leave':
        return this.#leave(attachment, message.how);
    }
  }

  #input(attachment: Attachment, bytes: Buffer | undefined): void {
    const { job, inputCut, inputWindow } = attachment;
    if (inputCut) return;
    if (!bytes || job.inServerQueue) this.#cutInput(attachment, 'its client sent input before it had started');
    else if (inputWindow.exceeded)
      this.#cutInput(attachment, `its client sent input more than ${formatSize(attachment.inputWindowSize)} ahead`);
    else {
      try {
        attachment.input(bytes);
      } catch (error) {
        this.#cutInput(attachment, errorMessage(error));
      }
    }
  }

  /** Ends a job that has lost some input, which could otherwise succeed with a wrong result. */
  #cutInput(attachment: Attachment, why: string): void {
    const { job } = attachment;
    attachment.inputCut = true;
    if (job.info.ending) return;
    this.client.audit('refusal', { job: job.info.id, message: `job ${job.info.id} is ended: ${why}` });
    if (job.inServerQueue) job.stop(`cancelled, since ${why}`, 0);
    else job.hangUp();
  }

  setAway(away: boolean): void {
    for (const attachment of this.#byJob.values()) {
      attachment.away = away;
      if (away && attachment.window !== undefined && !attachment.job.isPipe) attachment.job.toBackground();
      attachment.job.updateFlow();
    }
  }

  leaveAll(): void {
    for (const attachment of this.#byJob.values()) {
      this.#leave(attachment, attachment.job.isPipe ? 'hang-up' : 'detach');
    }
  }

  /** Lets go of the jobs without ending them, for a client that will attach again from a new session. */
  handOver(): void {
    for (const attachment of this.#byJob.values()) {
      this.#release(attachment);
      if (attachment.window !== undefined) this.jobs.awaitClient(attachment.job);
    }
  }

  #release(attachment: Attachment): void {
    this.#byJob.delete(attachment.job.info.id);
    attachment.job.watchers.delete(attachment);
    wideInputs.giveBack(attachment);
    attachment.job.updateFlow();
  }

  #leave(attachment: Attachment, how: Leaving): void {
    const { job } = attachment;
    this.#release(attachment);
    if (attachment.window === undefined) return;
    if (how !== 'done') job.hooks?.onLeft();
    // A line that is still queued gets a container of its own, since the session's shell will have moved on.
    job.hooks = undefined;
    if (how === 'detach') job.toBackground();
    else if (job.isPipe && how === 'hang-up') this.jobs.hangUp(job);
    else if (job.isPipe && how === 'disconnect') background(this.jobs.disconnect(job));
    else if (job.isPipe) background(this.jobs.dropOutput(job));
    else if (how !== 'done' && !job.info.background) job.hangUp();
  }
}
