import { EventEmitter } from 'node:events';
import * as v from 'valibot';
import { deferred } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { endingWithoutExit, finalState, type Ending } from '../../protocol/messages/ending.js';
import type { OutputPiece } from '../../protocol/output/reader.js';
import { SignalSchema, TerminalSizeSchema, type Signal, type TerminalSize } from '../../protocol/messages/spec.js';
import {
  describeIssue,
  type ClientMessage,
  type JobUpdate,
  type Leaving,
  type OutputMessage,
} from '../../protocol/messages/messages.js';
import type { ShellReport } from '../../protocol/messages/shell-state.js';
import type { JobInfo, Lifetime, Method, OutputPosition, Params, Result } from '../../protocol/messages/requests.js';
import { InlineOutput } from './inline-output.js';
import { JobInput } from './job-input.js';
import type { LogSource, OutputReading } from './job-logs.js';
import type { Route } from './link.js';
import { isFarRoute, outputWindow } from './pace.js';

/** After input is sent, output is polled quickly for this long, since an echo is likely. */
const ECHO_LIKELY_MS = 100;
/** A server has few wide windows to give, so only input that is a stream asks for one. */
const WIDEN_AFTER_BYTES = 2 ** 20;

export type OutputSink = (stream: 'stdout' | 'stderr', data: Buffer) => void | Promise<void>;

/** What a job needs of its connection. */
export interface JobHost {
  send(message: ClientMessage, bytes?: Buffer): void;
  request<M extends Method>(method: M, params: Params<M>): Promise<Result<M>>;
  expectAnswer(ms?: number): void;
  logs: LogSource;
  route(): Route | undefined;
  /** Set while much waits to be sent. It resolves when input may go on. */
  congestion(): Promise<void> | undefined;
  forget(job: RemoteJob): void;
}

export interface JobSettings {
  key: Buffer;
  lifetime: Lifetime;
  /** Bytes of output in flight. Undefined for a client that only watches, and so never slows the job. */
  window: number | undefined;
  /** Where reading begins, if not at the start. */
  from?: OutputPosition;
}

/** Signals and resizes get no answer, and a 0.1.0 server closes the session at a malformed one, so check them here. */
function refuseInvalid(schema: v.GenericSchema, value: unknown, what: string): void {
  const { issues } = v.safeParse(schema, value);
  if (issues) throw new FakeCmdError('usage', `${what} can't be sent (${describeIssue(issues)})`);
}

/** The client's handle on one command. */
export class RemoteJob extends EventEmitter<{ state: []; dropped: [bytes: number]; interrupted: [press: number] }> {
  state: 'sent' | 'queued' | 'running' | 'ended' = 'sent';
  queuePosition: number | undefined;
  /** What the command changed in its shell, if the server has sent that unasked. */
  shellReport: ShellReport | undefined;
  readonly stdin: JobInput;
  /** For `run` and `attach`. By whole files, input needs as wide a window as output. */
  readonly inputWindow: { inputWindow?: number };
  readonly #inline = new InlineOutput();
  readonly #follower: OutputReading;
  /** Resolves with whether there is a log to read. */
  readonly #begun = deferred<boolean>();
  readonly #left = deferred<undefined>();
  readonly #over = deferred<Ending>();
  #gone = false;
  #accepted = false;
  #waiting = false;
  #shown = 0;
  /** How far the log has been read. It is behind `shown` after inline output, and the server must keep it from here. */
  #logOffset = 0;
  #acknowledged = 0;
  #inputSent = 0;
  #cancelling: Signal | undefined;
  /** Signals that no `ping` has confirmed yet. They are sent again after a reconnection. */
  #unconfirmed: Signal[] = [];
  #size: TerminalSize | undefined;

  constructor(
    public info: JobInfo,
    readonly settings: JobSettings,
    private readonly host: JobHost,
  ) {
    super();
    const onDropped = settings.lifetime === 'pipe' ? undefined : (bytes: number) => this.#onDropped(bytes);
    this.#follower = host.logs.open(info, settings.key, { from: settings.from, window: settings.window, onDropped });
    this.#shown = this.#logOffset = settings.from?.offset ?? 0;
    this.inputWindow = host.route()?.name === 'files' ? { inputWindow: outputWindow(host.route(), false) } : {};
    this.stdin = new JobInput({ ...host, ...this.inputWindow }, (bytes) => {
      const widen = (this.#inputSent >= WIDEN_AFTER_BYTES && isFarRoute(host.route())) || undefined;
      host.send(bytes ? { type: 'input', job: info.id, widen } : { type: 'input-end', job: info.id }, bytes);
      this.#inputSent += bytes?.length ?? 0;
      this.expectOutput();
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

  /** Whether it awaits a message from the server, and not just output in the log. */
  get expecting(): boolean {
    return this.state === 'sent' || this.state === 'queued' || this.#inline.open || this.stdin.blocked || this.#waiting;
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
    refuseInvalid(SignalSchema, signal, 'the signal');
    if (this.state === 'sent' || this.state === 'queued') this.#cancelling = signal;
    this.stdin.flush();
    this.host.send({ type: 'signal', job: this.id, signal });
    this.expectOutput();
    const unconfirmed = this.#unconfirmed;
    unconfirmed.push(signal);
    const confirm = (): unknown => unconfirmed.shift();
    this.host.request('ping', {}).then(confirm, confirm);
  }

  resize(size: TerminalSize): void {
    refuseInvalid(TerminalSizeSchema, size, "the terminal's size");
    this.#size = size;
    if (this.state === 'running') this.host.send({ type: 'resize', job: this.id, size });
    this.expectOutput();
  }

  detach(): void {
    if (this.settings.window !== undefined) this.info = { ...this.info, background: true };
    this.#leave('detach');
  }

  hangUp(): void {
    this.#leave('hang-up');
  }

  /** This and `closeStdout` need a server that has `like-sshd`. */
  disconnect(): void {
    this.#leave('disconnect');
  }

  closeStdout(): void {
    this.host.send({ type: 'stdout-closed', job: this.id });
  }

  /** For the connection, which has just sent `run`. */
  askForOutput(): void {
    this.#follower.ask();
  }

  /** For the connection. */
  reported(report: ShellReport): void {
    this.shellReport = report;
  }

  /** For the connection: the server's news of this job. */
  update({ info, queuePosition, log, inline }: JobUpdate): void {
    // This ending is ahead of the log, so it holds only for a reader that has taken all of the output inline.
    if (inline && info.ending && log === 'open' && !this.#inline.open) return;
    this.#accepted = true;
    if (!inline) this.#inline.close('rest-in-log');
    else if (info.ending) this.#inline.close('whole');
    else this.host.expectAnswer();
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
    if (info.ending) this.stdin.drop();
    this.emit('state');
  }

  /** For the connection: output that came in the session. */
  output({ stream, offset }: OutputMessage, bytes: Buffer): void {
    this.#inline.add(stream, offset, bytes);
    this.host.expectAnswer();
  }

  /** For the connection: the session is held up. The log may have output that the session will never bring. */
  readFromLog(): void {
    this.#inline.close('rest-in-log');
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
    if (error instanceof FakeCmdError && error.kind === 'usage') ending.status = error.exitStatus;
    this.update({ type: 'job', info: { ...this.info, ending }, log: this.state === 'running' ? 'broken' : 'none' });
  }

  /** For the connection: attaches to the job, after a reconnection or when another session started it. */
  resume(): void {
    if (this.#accepted) {
      this.#acknowledged = this.#logOffset;
      const attached = this.host.request('attach', {
        job: this.id,
        window: this.settings.window,
        ...this.inputWindow,
        shown: this.#logOffset,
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
    this.#over.reject(error);
    this.readFromLog();
    this.#follower.writerIs('gone');
    this.#begun.resolve(false);
  }

  async #read(sink: OutputSink): Promise<Ending | undefined> {
    try {
      const logged = (await this.#begun.promise) ? await this.#follow(sink) : undefined;
      if (this.#gone) return undefined;
      const ending = logged ?? this.info.ending ?? (await this.#over.promise);
      this.info = { ...this.info, ending, state: finalState(ending) };
      this.state = 'ended';
      this.#release('done');
      this.emit('state');
      return ending;
    } catch (error) {
      this.#release(this.settings.lifetime === 'pipe' ? 'hang-up' : 'detach');
      throw error;
    }
  }

  async #follow(sink: OutputSink): Promise<Ending | undefined> {
    // The log is read from its start, and so repeats what came inline.
    const show = async ({ stream, data, end }: OutputPiece): Promise<void> => {
      if (end <= this.#shown || this.#gone) return;
      await sink(stream, data.subarray(Math.max(0, data.length - (end - this.#shown))));
      this.#shown = end;
    };
    if ((await this.#inline.read(show)) || this.#gone) return undefined;
    return this.#follower.follow(async (piece) => {
      await show(piece);
      const end = (this.#logOffset = piece.end);
      if (end - this.#acknowledged < (this.settings.window ?? Infinity) / 4) return;
      this.#acknowledged = end;
      this.host.send({ type: 'shown', job: this.id, offset: end });
    });
  }

  #onDropped(bytes: number): void {
    const missed = this.#logOffset + bytes - this.#shown;
    if (missed > 0) this.emit('dropped', missed);
  }

  /** Polls quickly for a while. */
  expectOutput(ms = ECHO_LIKELY_MS): void {
    if (this.state === 'running' && this.#inline.open) this.host.expectAnswer(ms);
    else this.#follower.expectOutput(ms);
  }

  #leave(how: Leaving): void {
    this.#release(how);
    this.#left.resolve(undefined);
  }

  #release(how: Leaving): void {
    if (this.#gone) return;
    this.#gone = true;
    this.#inline.close('rest-in-log');
    this.#follower.stop();
    this.#begun.resolve(false);
    this.stdin.drop();
    const leave = (): void => this.host.send({ type: 'leave', job: this.id, how });
    // The next prompt is drawn first.
    if (how === 'done' && this.settings.lifetime === 'prompt' && this.info.ending?.changesFollow) setImmediate(leave);
    else leave();
    this.host.forget(this);
  }
}
