import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { pause } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { formatDuration } from '../../protocol/job/quantities.js';
import type { JobSpec, Place } from '../../protocol/job/spec.js';
import type { ServerMessage } from '../../protocol/messages/messages.js';
import {
  newJobInfo,
  type FoundJob,
  type Lifetime,
  type OutputPlace,
  type Method,
  type Params,
  type Result,
  type Welcome,
} from '../../protocol/messages/requests.js';
import { jobKeys, type Identity } from '../../protocol/session/identity.js';
import { secureContextOf } from '../../protocol/session/secure.js';
import { GIVE_UP_MS } from '../../protocol/session/timing.js';
import { Tunnels } from '../../protocol/session/tunnels.js';
import { newId } from '../../protocol/share/layout.js';
import { NoServerError, type ServerFolders } from './discovery.js';
import { clientIdentity } from './identity.js';
import { Line, type LinkState } from './line.js';
import type { PinOptions } from './pins.js';
import { RemoteJob, type JobHost } from './remote-job.js';
import { Requests } from './requests.js';

export type { LinkState };

/** A terminal draws slowly, and what is in the window has to be drawn before Ctrl-C shows any effect. */
const TERMINAL_WINDOW = 128 * 1024;
const PIPE_WINDOW = 16 * 2 ** 20;
const LONGEST_PREFIX = 64;
const WAIT_LOOK_MS = 250;

export interface ConnectionOptions extends PinOptions {
  idPrefix?: string;
  /** How long to wait for a server to appear. */
  waitSeconds?: number;
  signal?: AbortSignal;
  onWait?(why: string): void;
}

/** One session with the server of a shared folder. It knows nothing of terminals. */
export class Connection extends EventEmitter<{ link: [LinkState]; closed: [FakeCmdError] }> {
  link: LinkState = 'connected';
  place: Place = {};
  readonly #line: Line;
  readonly #requests = new Requests();
  readonly #jobs = new Map<string, RemoteJob>();
  readonly #tunnels = new Tunnels((message, bytes) => {
    this.#line.send(message, bytes);
    this.#line.expectAnswer();
  });
  #nextTunnel = 0;
  readonly #jobKey: (job: string) => Buffer;
  readonly #host: JobHost;
  #givingUp: NodeJS.Timeout | undefined;
  #closed: { error: FakeCmdError; done: Promise<void> } | undefined;

  private constructor(
    readonly dir: string,
    identity: Identity,
    options: ConnectionOptions,
  ) {
    super();
    this.#jobKey = jobKeys(identity);
    this.#line = new Line(
      { ...options, dir, context: secureContextOf(identity) },
      {
        message: (message, bytes) => this.#receive(message, bytes),
        expecting: () =>
          this.#requests.size + this.#tunnels.size > 0 || [...this.#jobs.values()].some((job) => job.expecting),
        link: (state) => this.#setLink(state),
        reconnected: () => this.#resume(),
        closed: (error) => this.#fail(error),
      },
    );
    this.#host = {
      send: (message, bytes) => this.#line.send(message, bytes),
      request: (method, params) => this.request(method, params),
      expectAnswer: () => this.#line.expectAnswer(),
      jobsFolder: () => this.folders.jobs,
      forget: (job) => this.#jobs.get(job.id) === job && this.#jobs.delete(job.id),
    };
  }

  static async open(dir: string, options: ConnectionOptions = {}): Promise<Connection> {
    const { idPrefix, waitSeconds = 0, signal, onWait } = options;
    if (idPrefix && idPrefix.length > LONGEST_PREFIX)
      throw new FakeCmdError('usage', `--id_prefix takes at most ${LONGEST_PREFIX} characters`);
    const connection = new Connection(dir, await clientIdentity(), options);
    const until = performance.now() + waitSeconds * 1000;
    for (let tries = 0; ; tries++) {
      try {
        await connection.#line.open(signal);
        return connection;
      } catch (error) {
        if (!(error instanceof NoServerError) || performance.now() >= until) throw error;
        if (tries === 0) onWait?.(`${error.message.split('\n')[0]}; waiting up to ${formatDuration(waitSeconds)}`);
        await pause(WAIT_LOOK_MS, signal);
        signal?.throwIfAborted();
      }
    }
  }

  get sessionId(): string {
    return this.#line.name;
  }

  get server(): Welcome {
    return this.#line.welcome;
  }

  /** The server's folders, for as long as this server is the one. */
  get folders(): ServerFolders {
    return this.#line.folders;
  }

  /** Waits for as long as the server is away. */
  request<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    if (this.#closed) return Promise.reject(this.#closed.error);
    this.#line.expectAnswer();
    return this.#requests.ask(method, params, (request) => this.#line.send(request));
  }

  async complete(prefix: string): Promise<string[]> {
    return (await this.request('complete', { prefix, place: this.place })).paths;
  }

  start(spec: JobSpec, { lifetime, toTerminal }: { lifetime: Lifetime; toTerminal: boolean }): RemoteJob {
    const id = newId();
    const terms = { key: this.#jobKey(id), lifetime, window: toTerminal ? TERMINAL_WINDOW : PIPE_WINDOW };
    const job = new RemoteJob(
      newJobInfo(spec, { id, session: this.sessionId, owner: this.server.name }),
      terms,
      this.#host,
    );
    this.#jobs.set(id, job);
    const params = { ...terms, job: id, key: terms.key.toString('hex'), spec: inPlace(spec, this.place) };
    this.request('run', params).then(
      () => job.accepted(),
      (error: unknown) => job.refused(error),
    );
    return job;
  }

  /** Starts a job that outlives this client and the server. Resolves with its id once the server has noted it. */
  async submit(spec: JobSpec, terms: { name?: string; delaySeconds?: number }): Promise<string> {
    const job = newId();
    await this.request('run', {
      job,
      key: this.#jobKey(job).toString('hex'),
      spec: inPlace(spec, this.place),
      lifetime: 'detached',
      ...terms,
    });
    return job;
  }

  /** Follows a job that `find` gave. With `steer` it takes input and signals from here, and waits for this reader. */
  follow({ info, key, log }: FoundJob, { steer, from }: { steer: boolean; from?: OutputPlace }): RemoteJob {
    const terms = {
      key: Buffer.from(key, 'hex'),
      lifetime: 'detached',
      window: steer ? TERMINAL_WINDOW : undefined,
      from,
    } as const;
    const job = new RemoteJob(info, terms, this.#host);
    this.#jobs.set(info.id, job);
    job.update({ type: 'job', info, log });
    job.resume();
    return job;
  }

  /** Joins a paused socket to a port of the server's loopback. It does not outlast the server. */
  async tunnel(socket: Socket, port: number): Promise<void> {
    const tunnel = this.#nextTunnel++;
    const begin = this.#tunnels.add(tunnel, socket);
    await this.request('tunnel', { tunnel, port });
    begin();
  }

  /** Says goodbye, and returns within about a second even if the share is dead. */
  close(): Promise<void> {
    return this.#shut(new FakeCmdError('unreachable', 'the connection is closed'));
  }

  #receive(message: ServerMessage, bytes: Buffer): void {
    if (message.type === 'job') this.#jobs.get(message.info.id)?.update(message);
    else if (message.type === 'input-taken') this.#jobs.get(message.job)?.stdin.grant(message.bytes);
    else if (message.type === 'tunnel') {
      this.#line.expectAnswer();
      this.#tunnels.receive(message, bytes);
    } else if (message.type !== 'farewell') this.#requests.settle(message);
  }

  #resume(): void {
    this.#tunnels.closeAll();
    for (const request of this.#requests.unanswered) this.#line.send(request);
    for (const job of this.#jobs.values()) job.resume();
  }

  #setLink(state: LinkState): void {
    if (state === this.link || this.#closed) return;
    clearInterval(this.#givingUp);
    if (state.startsWith('waiting')) this.#givingUp = setInterval(() => this.#giveUpPipes(), GIVE_UP_MS);
    this.link = state;
    this.emit('link', state);
  }

  /** A person at a prompt can leave when they like, but a script must not hang for ever. */
  #giveUpPipes(): void {
    if (![...this.#jobs.values()].some((job) => job.terms.lifetime === 'pipe')) return;
    this.#fail(
      new FakeCmdError(
        'unreachable',
        `connection lost: no word from the server in ${this.dir} for ${formatDuration(GIVE_UP_MS / 1000)}`,
      ),
    );
  }

  #fail(error: FakeCmdError): void {
    if (this.#closed) return;
    void this.#shut(error);
    this.emit('closed', error);
  }

  #shut(error: FakeCmdError): Promise<void> {
    if (!this.#closed) {
      clearInterval(this.#givingUp);
      this.#requests.failAll(error);
      this.#tunnels.closeAll();
      for (const job of this.#jobs.values()) job.disconnected(error);
      this.#closed = { error, done: this.#line.close() };
    }
    return this.#closed.done;
  }
}

/** A command's own folder and variables go on top of the session's. */
function inPlace(spec: JobSpec, { cwd, env }: Place): JobSpec {
  const relative = cwd !== undefined && spec.cwd !== undefined && !/^[/~]/.test(spec.cwd);
  return { ...spec, cwd: relative ? `${cwd}/${spec.cwd}` : (spec.cwd ?? cwd), env: { ...env, ...spec.env } };
}
