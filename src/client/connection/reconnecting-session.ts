import { deferred, sleep, withTimeout } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { whoAndWhere } from '../../common/account.js';
import { FEATURES, type Feature } from '../../protocol/messages/features.js';
import type { ClientMessage, ServerMessage } from '../../protocol/messages/messages.js';
import type { Welcome } from '../../protocol/messages/requests.js';
import { printable } from '../../common/printable.js';
import { isFull, isGone } from '../../protocol/share/filesystem.js';
import { BEAT_MS, type ServerFile } from '../../protocol/share/server-files.js';
import { VERSION } from '../../protocol/version.js';
import { dial, hangUp } from './dial.js';
import { NoServerError, UnusableServerError } from './discovery.js';
import { explainFolder } from './explain-folder.js';
import { WrongServerError } from './trust.js';
import { Requests } from './requests.js';
import type { Dialled, DialTarget, Route, Transport, TransportListener } from './link.js';

/** No other request has this id, since one may be answered before `hello` is. */
export const HELLO_ID = 0;

const STUCK_MS = 2000;
const REDIAL_MS = { 'in-place': 250, files: 1000 };
/** A starting server sets its folder's mode before it rewrites server.json, so a brief mismatch is not final. */
const SETTLING_MS = 3000;

export type ConnectionState = 'connected' | 'waiting-for-share' | 'waiting-for-server' | 'share-full';

const CONNECTION_STATES = {
  alive: 'connected',
  'share-full': 'share-full',
  silent: 'waiting-for-server',
  unreadable: 'waiting-for-share',
} as const;

export interface SessionEvents {
  message(message: ServerMessage, bytes: Buffer): void;
  expecting(): boolean;
  state(state: ConnectionState): void;
  /** There is a new transport. Whatever the last one left unanswered has to be sent again. */
  reconnected(): void;
  closed(error: FakeCmdError): void;
}

/** What a connection needs of whatever carries its messages. */
export type SessionLink = Omit<Pick<ReconnectingSession, keyof ReconnectingSession>, 'route'> & { route?: Route };

/** Keeps one session connected to whichever server serves the folder, with a new transport for each. */
export class ReconnectingSession {
  welcome!: Welcome;
  /** Resolves once `welcome` is the server's own answer, and not a stand-in made from server.json. */
  readonly welcomed = deferred();
  /** The way to the current server. A reconnection replaces it. */
  route!: Route;
  #name: string | undefined;
  #current: Dialled | undefined;
  /** Aborted when the current transport closes. */
  #broken = new AbortController();
  #writeBlocked = { at: -Infinity, full: false };
  readonly #closing = new AbortController();

  constructor(
    private readonly target: DialTarget & { idPrefix?: string; isForLines?: boolean },
    private readonly listener: SessionEvents,
  ) {}

  /** The first transport's id, with the prefix. Reconnections keep it. */
  get name(): string {
    return this.#name ?? '';
  }

  /** With `early`, it does not wait for the answer to `hello` if the share is remote and server.json has the features. */
  async open(signal?: AbortSignal, early = false): Promise<void> {
    await this.#dial(signal, early).catch((error: unknown) => explainFolder(this.target.dir, error));
    this.#supervise().catch((error: unknown) => this.#end(errorMessage(error)));
  }

  get congestion(): Promise<void> | undefined {
    return this.#current?.transport.congestion;
  }

  /** While it is reconnecting, the message is dropped. */
  send(message: ClientMessage, bytes?: Buffer): void {
    this.#current?.transport.send(message, bytes);
  }

  expectToSend(bytes: number): void {
    this.#current?.transport.expectToSend(bytes);
  }

  expectAnswer(ms?: number): void {
    this.#current?.transport.expectAnswer(ms);
  }

  async close(): Promise<void> {
    const current = this.#current;
    this.#current = undefined;
    this.#closing.abort();
    this.#broken.abort();
    await current?.close();
  }

  async #dial(signal?: AbortSignal, early = false): Promise<void> {
    const broken = new AbortController();
    const greeting = new Requests(HELLO_ID);
    const closed = deferred<never>();
    const listener: TransportListener = {
      message: (message, bytes) => {
        if (message.type === 'farewell') this.#end(printable(message.message));
        else if ((message.type === 'result' || message.type === 'failure') && message.id === HELLO_ID)
          greeting.settle(message);
        else this.listener.message(message, bytes);
      },
      close: (error) => {
        const cause = errorMessage(error ?? 'it is stopping');
        closed.reject(new NoServerError(`the server in ${this.target.dir} closed the session: ${cause}`));
        broken.abort();
      },
      expecting: () => greeting.size > 0 || this.listener.expecting(),
      writeBlocked: (error) => (this.#writeBlocked = { at: performance.now(), full: isFull(error) }),
    };
    let name = this.#name;
    const greet = async (transport: Transport): Promise<void> => {
      name ??= this.target.idPrefix ? `${this.target.idPrefix}-${transport.id}` : transport.id;
      const features = featuresFor(transport, this.target.isForLines);
      const params = { version: VERSION, session: name, ...whoAndWhere(), features };
      const hello = greeting.ask('hello', params, (request) => transport.send(request));
      const answered = Promise.race([hello, closed.promise]).then((welcome) => {
        this.welcome = welcome;
        this.welcomed.resolve();
      });
      const standIn = early && !transport.isLocal && standInWelcome(transport.server);
      if (!standIn) return answered;
      this.welcome = standIn;
      // A session that has only closed is opened again, as at any later time.
      answered.catch((error: FakeCmdError) => error instanceof NoServerError || this.listener.closed(error));
    };
    // Only a server that knows the last one's commands can tell which have run. By whole files, that has to be checked.
    const transport = this.#name && this.route.name === 'files' ? 'files' : this.target.transport;
    const again = this.#name && { transport, previousServer: this.route.server.id, patientUntil: Infinity };
    const dialled = await dial({ ...this.target, ...again }, listener, greet, signal);
    if (this.#closing.signal.aborted) return hangUp(dialled);
    this.#name = name;
    this.#current = dialled;
    this.#broken = broken;
    this.route = dialled.transport;
  }

  async #supervise(): Promise<void> {
    while (this.#current) {
      const current = this.#current;
      const next = await this.#watch(current);
      if (this.#closing.signal.aborted) return;
      if (next === 'stopped') return this.#end('the server has shut down');
      this.#current = undefined;
      this.listener.state('waiting-for-server');
      await this.#redial();
      hangUp(current);
    }
  }

  /** Reports the connection's state until the server stops or this transport has to be replaced. */
  async #watch({ serverState: readState }: Dialled): Promise<'stopped' | 'redial'> {
    for (const { signal } = this.#broken; ;) {
      await sleep(BEAT_MS, signal);
      if (this.#closing.signal.aborted) return 'stopped';
      const reading = readState().catch((error: unknown) => (isGone(error) ? 'replaced' : 'unreadable'));
      if (!(await withTimeout(STUCK_MS, reading))) this.listener.state('waiting-for-share');
      const serverState = await reading;
      if (serverState === 'stopped') return serverState;
      if (serverState === 'replaced' || signal.aborted) return 'redial';
      const writeBlocked = performance.now() - this.#writeBlocked.at < BEAT_MS ? this.#writeBlocked : undefined;
      this.listener.state(
        writeBlocked ? (writeBlocked.full ? 'share-full' : 'waiting-for-share') : CONNECTION_STATES[serverState],
      );
    }
  }

  async #redial(): Promise<void> {
    const { signal } = this.#closing;
    let last = { message: '', since: 0 };
    while (!signal.aborted && !this.#current) {
      await this.#dial(signal).catch((error: unknown) => {
        if (signal.aborted) return;
        const message = errorMessage(error);
        const isNew = message !== last.message;
        if (isNew) last = { message, since: performance.now() };
        if (isFinal(error, performance.now() - last.since)) this.#end(message);
        else if (isNew && !(error instanceof NoServerError || error instanceof UnusableServerError))
          this.target.onNotice?.(`${message.split('\n')[0]}; still trying`);
        return sleep(REDIAL_MS[this.route.name], signal);
      });
    }
    if (signal.aborted) return;
    this.listener.state('connected');
    this.listener.reconnected();
  }

  #end(message: string): void {
    this.listener.closed(new FakeCmdError('unreachable', message));
  }
}

/** On a local disk files open at once, so saving that is worth the work only for lines, which are short. */
function featuresFor({ isLocal, server, name }: Route, isForLines = false): Feature[] {
  const wanted: Partial<Record<Feature, boolean>> = {
    'inline-output': name === 'in-place' && (!isLocal || isForLines),
    'spare-session': name === 'in-place' && !isLocal && server.trust === 'owner',
  };
  return FEATURES.filter((feature) => wanted[feature] ?? true);
}

function standInWelcome({ version, host, features }: ServerFile): Welcome | undefined {
  if (!features) return undefined;
  const known = FEATURES.filter((feature) => features.includes(feature));
  return { version, host, cwd: '', warnings: [], name: '', role: '', features: known };
}

/** Whether to stop reconnecting, after a failure that has been the same for `lastedMs`. */
function isFinal(error: unknown, lastedMs: number): boolean {
  if (error instanceof WrongServerError) return true;
  if (error instanceof UnusableServerError) return lastedMs >= SETTLING_MS;
  return error instanceof FakeCmdError && error.kind === 'refused';
}
