import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { background } from '../../common/background.js';
import { FakeCmdError } from '../../common/errors.js';
import { formatDuration } from '../../common/units.js';
import type { ContainerOptions, JobSpec, CwdAndEnv } from '../../protocol/messages/spec.js';
import type { Feature } from '../../protocol/messages/features.js';
import type { ServerMessage } from '../../protocol/messages/messages.js';
import {
  newJobInfo,
  type FoundJob,
  type Lifetime,
  type OutputPosition,
  type Method,
  type Params,
  type Result,
  type Welcome,
  type JobInfo,
} from '../../protocol/messages/requests.js';
import { jobKeys } from '../../protocol/session/identity.js';
import { secureContextOf } from '../../protocol/session/secure.js';
import { Tunnels, type TunnelSocket } from '../../protocol/session/tunnels.js';
import { newId } from '../../protocol/share/layout.js';
import { JobLogs } from './job-logs.js';
import type { Route } from './link.js';
import { giveUpMs, outputWindow } from './pace.js';
import { clientIdentity } from './trust.js';
import type { ConnectionEvents, ConnectionOptions } from './types.js';
import {
  HELLO_ID,
  ReconnectingSession,
  type ConnectionState,
  type SessionEvents,
  type SessionLink,
} from './reconnecting-session.js';
import { refusalFor, tooOldFor } from './too-old.js';
import { RemoteJob, type JobHost } from './remote-job.js';
import { Requests } from './requests.js';
import { inSession } from './session-spec.js';
import { Snapshot } from './snapshot.js';
import { waitForServer } from './wait-for-server.js';

const MAX_PREFIX_LENGTH = 64;

export type SubmitSettings = Pick<Params<'run'>, 'name' | 'delaySeconds' | 'after'>;
export type Submitted = Result<'run'> & { id: string };

/** One session with the server of a shared folder. It knows nothing of terminals. */
export class Connection extends EventEmitter<ConnectionEvents> {
  state: ConnectionState = 'connected';
  /** The folder, variables, profile and shell state that every command of this session starts with. */
  cwdAndEnv: CwdAndEnv = {};
  profile: string | undefined;
  readonly snapshot = new Snapshot();
  readonly logs: JobLogs;
  readonly #session: SessionLink;
  readonly #requests = new Requests(HELLO_ID + 1);
  readonly #jobs = new Map<string, RemoteJob>();
  readonly #tunnels = new Tunnels((message, bytes) => {
    this.#session.send(message, bytes);
    this.#session.expectAnswer();
  });
  readonly #jobKey: (job: string) => Buffer;
  readonly #host: JobHost;
  #giveUpTimer: NodeJS.Timeout | undefined;
  #closed: { error: FakeCmdError; done: Promise<void> } | undefined;

  private constructor(
    readonly dir: string,
    jobKey: (job: string) => Buffer,
    link: (events: SessionEvents) => SessionLink,
    private readonly neverGivesUp = false,
  ) {
    super();
    this.#jobKey = jobKey;
    this.#session = link({
      message: (message, bytes) => this.#receive(message, bytes),
      expecting: () =>
        this.#requests.size + this.#tunnels.size > 0 || [...this.#jobs.values()].some((job) => job.expecting),
      state: (state) => this.#setState(state),
      reconnected: () => this.#resume(),
      closed: (error) => this.#fail(error),
    });
    this.logs = new JobLogs({
      route: () => this.#session.route,
      send: (message) => this.#session.send(message),
      request: (method, params) => this.request(method, params),
      forget: (params) => this.#requests.forget(params),
    });
    this.#host = {
      send: (message, bytes) => this.#session.send(message, bytes),
      request: (method, params) => this.request(method, params),
      expectAnswer: (ms) => this.#session.expectAnswer(ms),
      logs: this.logs,
      route: () => this.#session.route,
      congestion: () => this.#session.congestion,
      forget: (job) => this.#jobs.get(job.id) === job && this.#jobs.delete(job.id),
    };
  }

  static async open(dir: string, options: ConnectionOptions = {}): Promise<Connection> {
    const { idPrefix, waitSeconds = 0, signal, early } = options;
    if (idPrefix && idPrefix.length > MAX_PREFIX_LENGTH)
      throw new FakeCmdError('usage', `--id_prefix takes at most ${MAX_PREFIX_LENGTH} characters`);
    const identity = await clientIdentity();
    const until = performance.now() + waitSeconds * 1000;
    const transport = options.transport === 'auto' ? undefined : options.transport;
    const target = { ...options, dir, transport, patientUntil: until, context: secureContextOf(identity) };
    const link = (events: SessionEvents): SessionLink => new ReconnectingSession(target, events);
    const connection = new Connection(dir, jobKeys(identity), link, options.neverGivesUp);
    await waitForServer(() => connection.#session.open(signal, early), until, options);
    return connection;
  }

  /** Over another link than the share. Its jobs' keys are random, so only the server can find them again. */
  static async over(link: (events: SessionEvents) => SessionLink): Promise<Connection> {
    const connection = new Connection('', () => randomBytes(32), link);
    await connection.#session.open();
    return connection;
  }

  get sessionId(): string {
    return this.#session.name;
  }

  get server(): Welcome {
    return this.#session.welcome;
  }

  /** Rejects if the server refuses a connection that was opened `early`. */
  get welcomed(): Promise<void> {
    return this.#session.welcomed.promise;
  }

  /** Whether the present server has a feature. A reconnection can change the answer. */
  supports(feature: Feature): boolean {
    return this.server.features.includes(feature);
  }

  /** The error for something that the server is too old for. */
  tooOldFor(what: string, advice?: string): FakeCmdError {
    return tooOldFor(this.server, what, advice);
  }

  /** The way to the current server. A reconnection replaces it. */
  get route(): Route {
    if (!this.#session.route) throw new FakeCmdError('refused', "the command job can't see the shared folder");
    return this.#session.route;
  }

  /** A timeout for an answer, with room for the folder's own delay. */
  patience(ms: number): number {
    return ms + 2 * (this.#session.route?.tripMs ?? 0);
  }

  /** Gets files ready for that much input, which on a far share takes several round trips. */
  expectToSend(bytes: number): void {
    this.#session.expectToSend(bytes);
  }

  /** Waits for as long as the server is away. */
  request<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    if (this.#closed) return Promise.reject(this.#closed.error);
    const refusal = refusalFor(this.server, method, params);
    if (refusal) return Promise.reject(refusal);
    this.#session.expectAnswer();
    return this.#requests.ask(method, params, (request) => this.#session.send(request));
  }

  /** The server sends a long list in pages. */
  async listJobs(which: Params<'jobs'>['which']): Promise<JobInfo[]> {
    const all: JobInfo[] = [];
    for (let from: number | undefined = 0; from !== undefined;) {
      const page: Result<'jobs'> = await this.request('jobs', { which, from });
      all.push(...page.jobs);
      from = page.next;
    }
    return all;
  }

  start(spec: JobSpec, { lifetime, toTerminal }: { lifetime: Lifetime; toTerminal: boolean }): RemoteJob {
    const id = newId();
    const settings = { key: this.#jobKey(id), lifetime, window: outputWindow(this.#session.route, toTerminal) };
    const info = newJobInfo(spec, { id, session: this.sessionId, owner: this.server.name });
    const job = new RemoteJob(info, settings, this.#host);
    this.#jobs.set(id, job);
    this.emit('job', job);
    const params = {
      ...settings,
      ...job.inputWindow,
      job: id,
      key: settings.key.toString('hex'),
      spec: inSession(spec, this),
    };
    this.request('run', params).then(
      () => {
        this.snapshot.confirm(params.spec.shellState);
        job.accepted();
      },
      (error: unknown) => job.refused(error),
    );
    job.askForOutput();
    return job;
  }

  /** Starts a job that outlives this client and the server. Resolves once the server has noted it. */
  submit(spec: JobSpec, settings: SubmitSettings): Promise<Submitted> {
    return this.#detached({ ...settings, spec: inSession(spec, this) });
  }

  /** As `submit`, for a job that repeats another, and so takes nothing from this session. */
  rerun(job: string, secrets: JobSpec['secrets'], settings: SubmitSettings): Promise<Submitted> {
    return this.#detached({ ...settings, rerun: job, spec: { command: { kind: 'line', line: '' }, secrets } });
  }

  /** Follows a job that `find` gave. With `control`, it takes our input and signals, and is slowed to our reading. */
  follow({ info, key, log }: FoundJob, { control, from }: { control: boolean; from?: OutputPosition }): RemoteJob {
    const settings = {
      key: Buffer.from(key, 'hex'),
      lifetime: 'detached',
      window: control ? outputWindow(this.#session.route, true) : undefined,
      from,
    } as const;
    const job = new RemoteJob(info, settings, this.#host);
    this.#jobs.set(info.id, job);
    this.emit('job', job);
    job.update({ type: 'job', info, log });
    job.resume();
    return job;
  }

  /** Joins a paused socket to a port of the server's loopback, or a named network's. A reconnection closes it. */
  tunnel(socket: TunnelSocket, port: number, network?: string, container?: ContainerOptions): Promise<void> {
    return this.#tunnels.open(socket, (tunnel) => this.request('tunnel', { tunnel, port, network, container }));
  }

  tunnelToSocket(socket: TunnelSocket, path: string, container: ContainerOptions): Promise<void> {
    return this.#tunnels.open(socket, (tunnel) => this.request('socket-tunnel', { tunnel, path, container }));
  }

  /** Says goodbye, and returns within about a second even if the share is dead. */
  close(): Promise<void> {
    return this.#shut(new FakeCmdError('unreachable', 'the connection is closed'));
  }

  async #detached(params: SubmitSettings & Pick<Params<'run'>, 'spec' | 'rerun'>): Promise<Submitted> {
    const id = newId();
    const key = this.#jobKey(id).toString('hex');
    return { id, ...(await this.request('run', { ...params, job: id, key, lifetime: 'detached' })) };
  }

  #receive(message: ServerMessage, bytes: Buffer): void {
    if (message.type === 'job') this.#jobs.get(message.info.id)?.update(message);
    else if (message.type === 'output') this.#jobs.get(message.job)?.output(message, bytes);
    else if (message.type === 'relayed') this.logs.receive(message, bytes);
    else if (message.type === 'shell-report') this.#jobs.get(message.job)?.reported(message.report);
    else if (message.type === 'shell-changes') {
      this.snapshot.receive(message);
      if (message.hint) this.emit('notice', message.hint);
    } else if (message.type === 'shell-output') this.emit('output', message.stream, bytes);
    else if (message.type === 'interrupted') this.#jobs.get(message.job)?.emit('interrupted', message.press);
    else if (message.type === 'input-taken') this.#jobs.get(message.job)?.stdin.grant(message.bytes);
    else if (message.type === 'tunnel') {
      this.#session.expectAnswer();
      this.#tunnels.receive(message, bytes);
    } else if (message.type !== 'farewell') this.#requests.settle(message);
  }

  #resume(): void {
    if (this.#tunnels.size > 0) this.emit('tunnels-cut');
    this.#tunnels.closeAll();
    this.snapshot.reconnected();
    for (const request of this.#requests.unanswered) {
      this.snapshot.refresh(request.params, this.supports('live-shell'));
      const refusal = refusalFor(this.server, request.method as Method, request.params);
      if (!refusal) this.#session.send(request);
      else this.#requests.settle({ type: 'failure', id: request.id, kind: refusal.kind, message: refusal.message });
    }
    for (const job of this.#jobs.values()) job.resume();
  }

  #setState(state: ConnectionState): void {
    if (state === this.state || this.#closed) return;
    clearInterval(this.#giveUpTimer);
    if (state.startsWith('waiting') && !this.neverGivesUp)
      this.#giveUpTimer = setInterval(() => this.#giveUpPipes(), giveUpMs(this.#session.route));
    if (state !== 'connected') for (const job of this.#jobs.values()) job.readFromLog();
    this.state = state;
    this.emit('state', state);
  }

  /** A person at a prompt can leave when they like, but a script must not hang for ever. */
  #giveUpPipes(): void {
    if (![...this.#jobs.values()].some((job) => job.settings.lifetime === 'pipe')) return;
    const message = `connection lost: no word from the server in ${this.dir} for ${formatDuration(giveUpMs(this.#session.route) / 1000)}`;
    this.#fail(new FakeCmdError('unreachable', message));
  }

  #fail(error: FakeCmdError): void {
    if (this.#closed) return;
    if (this.#tunnels.size > 0) this.emit('tunnels-cut');
    background(this.#shut(error));
    this.emit('closed', error);
  }

  #shut(error: FakeCmdError): Promise<void> {
    if (!this.#closed) {
      clearInterval(this.#giveUpTimer);
      this.#session.welcomed.reject(error);
      this.#requests.failAll(error);
      this.#tunnels.closeAll();
      for (const job of this.#jobs.values()) job.disconnected(error);
      this.#closed = { error, done: this.#session.close() };
    }
    return this.#closed.done;
  }
}
