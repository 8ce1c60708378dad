import { EventEmitter } from 'node:events';
import { deferred } from '../../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { endingWithoutExit, finalState, type Ending } from '../../protocol/job/ending.js';
import { OutputFollower } from '../../protocol/job/output-follower.js';
import type { Signal, TerminalSize } from '../../protocol/job/spec.js';
import type { ClientMessage, JobUpdate } from '../../protocol/messages/messages.js';
import type { JobInfo, Lifetime, Method, OutputPlace, Params, Result } from '../../protocol/messages/requests.js';
import type { Folder } from '../../protocol/share/folder.js';
import { JobInput } from './job-input.js';

/** After a key, the echo is polled for closely this long. */
const ECHO_LIKELY_MS = 100;

export type OutputSink = (stream: 'stdout' | 'stderr', data: Buffer) => void | Promise<void>;

/** What a job needs of its connection. */
export interface JobHost {
  send(message: ClientMessage, bytes?: Buffer): void;
  request<M extends Method>(method: M, params: Params<M>): Promise<Result<M>>;
  expectAnswer(): void;
  jobsFolder(): Folder;
  forget(job: RemoteJob): void;
}

export interface JobTerms {
  key: Buffer;
  lifetime: Lifetime;
  /** Undefined for a client that only watches: it can't steer the job, and never slows it. */
  window: number | undefined;
  /** Where reading begins, if not at the start. */
  from?: OutputPlace;
}

/** The client's handle on one command. */
export class RemoteJob extends EventEmitter<{ state: []; dropped: [bytes: number] }> {
  state: 'sent' | 'queued' | 'running' | 'ended' = 'sent';
  queuePosition: number | undefined;
  readonly stdin: JobInput;
  readonly #follower: OutputFollower;
  /** Resolves with whether there is a log to read. */
  readonly #begun = deferred<boolean>();
  readonly #left = deferred<undefined>();
  readonly #over = deferred<Ending>();
  #gone = false;
  #accepted = false;
  #waiting = false;
  #shown = 0;
  #acknowledged = 0;
  #inputSent = 0;
  #cancelling: Signal | undefined;
  /** Signals that a server which has gone may not have read. */
  #unconfirmed: Signal[] = [];
  #size: TerminalSize | undefined;
  #failure: FakeCmdError | undefined;

  constructor(
    public info: JobInfo,
    readonly terms: JobTerms,
    private readonly host: JobHost,
  ) {
    super();
    const onDropped = terms.lifetime === 'pipe' ? undefined : (bytes: number) => this.emit('dropped', bytes);
    this.#follower = new OutputFollower(info.id, terms.key, { from: terms.from, onDropped });
    this.#shown = terms.from?.offset ?? 0;
    this.stdin = new JobInput((bytes) => {
      host.send({ type: bytes ? 'input' : 'input-end', job: info.id }, bytes);
      this.#inputSent += bytes?.length ?? 0;
      this.#follower.expectOutput(ECHO_LIKELY_MS);
      if (bytes && bytes.length > 4096) host.expectAnswer();
    });
  }

  get id(): string {
    return this.info.id;
  }

  /** Bytes of output that have been given to the sink. */
  get shown(): number {
    return this.#shown;
  }

  /** Whether it waits for a word from the server, and not just for output. */
  get expecting(): boolean {
    return this.state === 'sent' || this.state === 'queued' || this.stdin.blocked || this.#waiting;
  }

  /** Call once. Output is acknowledged when the sink has taken it. Resolves with undefined after leaving the job. */
  read(sink: OutputSink): Promise<Ending | undefined> {
    return Promise.race([this.#read(sink), this.#left.promise]);
  }

  /** Instead of `read`: waits for the end without the output. Resolves with undefined after leaving the job. */
  wait(): Promise<Ending | undefined> {
    this.#waiting = true;
    return Promise.race([this.#over.promise.finally(() => this.#release('done')), this.#left.promise]);
  }

  signal(signal: Signal): void {
    if (this.state === 'sent' || this.state === 'queued') this.#cancelling = signal;
    this.stdin.flush();
    this.host.send({ type: 'signal', job: this.id, signal });
    this.#follower.expectOutput(ECHO_LIKELY_MS);
    const unconfirmed = this.#unconfirmed;
    unconfirmed.push(signal);
    const confirm = (): unknown => unconfirmed.shift();
    this.host.request('ping', {}).then(confirm, confirm);
  }

  resize(size: TerminalSize): void {
    this.#size = size;
    if (this.state === 'running') this.host.send({ type: 'resize', job: this.id, size });
    this.#follower.expectOutput(ECHO_LIKELY_MS);
  }

  detach(): void {
    if (this.terms.window !== undefined) this.info = { ...this.info, background: true };
    this.#leave('detach');
  }

  hangUp(): void {
    this.#leave('hang-up');
  }

  /** For the connection: the server's news of this job. */
  update({ info, queuePosition, log }: JobUpdate): void {
    this.#accepted = true;
    if (info.ending) this.#over.resolve(info.ending);
    this.info = info;
    this.queuePosition = queuePosition;
    if (log === 'complete' || log === 'broken') this.#follower.writerIs(log === 'complete' ? log : 'gone');
    if (log !== 'none' || info.ending) this.#begun.resolve(log !== 'none');
    if (log !== 'none' && this.state !== 'running') {
      this.state = 'running';
      if (this.#size) this.resize(this.#size);
      this.stdin.open();
    } else if (log === 'none' && info.state === 'queued') {
      this.state = 'queued';
    }
    this.emit('state');
  }

  /** For the connection: the server has answered `run`. */
  accepted(): void {
    this.#accepted = true;
  }

  /** For the connection: the server would not take the job, or no longer knows it. */
  refused(error: unknown): void {
    if (error instanceof FakeCmdError && error.kind === 'unreachable') return this.disconnected(error);
    const lost = error instanceof FakeCmdError && error.kind === 'not-found';
    const ending = lost
      ? endingWithoutExit('lost', 'lost: the server was restarted, and no longer knows this command')
      : endingWithoutExit('not-started', errorMessage(error));
    this.update({ type: 'job', info: { ...this.info, ending }, log: this.state === 'running' ? 'broken' : 'none' });
  }

  /** For the connection: its session has to take up a job that it did not start. */
  resume(): void {
    if (this.#accepted) {
      this.#acknowledged = this.#shown;
      const attached = this.host.request('attach', {
        job: this.id,
        window: this.terms.window,
        shown: this.#shown,
        sent: this.#inputSent,
      });
      attached.catch((error: unknown) => this.refused(error));
      if (this.stdin.writableFinished && !this.info.terminal) this.host.send({ type: 'input-end', job: this.id });
    }
    const missed = this.#unconfirmed;
    this.#unconfirmed = [];
    if (this.state === 'running') {
      this.stdin.open();
      for (const signal of missed) this.signal(signal);
    } else if (this.#cancelling) this.signal(this.#cancelling);
  }

  /** For the connection: it has closed. What is already on the share is still read. */
  disconnected(error: FakeCmdError): void {
    this.#failure = error;
    this.#over.reject(error);
    this.#follower.writerIs('gone');
    this.#begun.resolve(false);
  }

  async #read(sink: OutputSink): Promise<Ending | undefined> {
    try {
      const logged = (await this.#begun.promise) ? await this.#follow(sink) : undefined;
      if (this.#gone) return undefined;
      const ending = logged ?? this.info.ending;
      if (!ending) throw this.#failure;
      this.info = { ...this.info, ending, state: finalState(ending) };
      this.state = 'ended';
      this.#release('done');
      this.emit('state');
      return ending;
    } catch (error) {
      this.#release(this.terms.lifetime === 'pipe' ? 'hang-up' : 'detach');
      throw error;
    }
  }

  #follow(sink: OutputSink): Promise<Ending | undefined> {
    return this.#follower.follow(this.host.jobsFolder(), async ({ stream, data, end }) => {
      await sink(stream, data);
      this.#shown = end;
      if (end - this.#acknowledged < (this.terms.window ?? Infinity) / 4) return;
      this.#acknowledged = end;
      this.host.send({ type: 'shown', job: this.id, offset: end });
    });
  }

  #leave(how: 'detach' | 'hang-up'): void {
    this.#release(how);
    this.#left.resolve(undefined);
  }

  #release(how: 'done' | 'detach' | 'hang-up'): void {
    if (this.#gone) return;
    this.#gone = true;
    this.#follower.stop();
    this.#begun.resolve(false);
    this.stdin.drop();
    this.host.send({ type: 'leave', job: this.id, how });
    this.host.forget(this);
  }
}
