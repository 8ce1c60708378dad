import * as v from 'valibot';
import { deferred } from '../../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { Channel } from '../../protocol/messages/channel.js';
import {
  ClientMessageSchema,
  describeIssue,
  type ClientMessage,
  type ServerMessage,
} from '../../protocol/messages/messages.js';
import { REQUESTS, type Method, type Params, type Result } from '../../protocol/messages/requests.js';
import type { Secured } from '../../protocol/session/secure.js';
import { AWAY_MS, GIVE_UP_MS } from '../../protocol/session/timing.js';
import { VERSION } from '../../protocol/version.js';
import type { Jobs } from '../jobs/jobs.js';
import { Attachments } from './attachments.js';
import type { Link } from './link.js';

export type Handlers = { [M in Method]: (params: Params<M>, session: Session) => Result<M> | Promise<Result<M>> };

/** One client's conversation with the server. */
export class Session {
  /** Who the client says it is, once it has said hello. */
  client: Params<'hello'> | undefined;
  readonly peerKey: string;
  readonly connectedAt = new Date().toISOString();
  readonly attachments: Attachments;
  away = false;
  readonly #channel: Channel<ClientMessage, ServerMessage>;
  readonly #closed = deferred<string>();
  #open = true;
  #heardAt = performance.now();

  constructor(
    private readonly link: Link,
    { socket, peerKey }: Secured,
    private readonly handlers: Handlers,
    jobs: Jobs,
  ) {
    this.peerKey = peerKey;
    this.attachments = new Attachments(jobs, (message) => this.send(message));
    this.#channel = new Channel(socket, ClientMessageSchema, {
      message: (message, bytes) => this.#receive(message, bytes),
      close: (error) => this.close(error === undefined ? 'the client left' : errorMessage(error)),
    });
    link.busy = () => this.attachments.size > 0;
    // Judged only after a read that found nothing, so that an outage of our own is not held against the client.
    link.stream.on('idle', () => this.#judgeSilence());
  }

  get name(): string {
    return this.client?.session ?? this.link.id;
  }

  get open(): boolean {
    return this.#open;
  }

  /** Resolves with why. */
  get closed(): Promise<string> {
    return this.#closed.promise;
  }

  send(message: ServerMessage): void {
    this.#channel.send(message);
  }

  close(why: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.attachments.leaveAll();
    this.#closed.resolve(why);
  }

  /** The same client has connected again, and its jobs stay as they are. */
  makeWay(): void {
    this.attachments.handOver();
    this.close('the client has connected again');
  }

  #receive(message: ClientMessage, bytes: Buffer): void {
    if (!this.#open) return;
    this.#heardAt = performance.now();
    this.#setAway(false);
    if (message.type === 'keepalive') return;
    this.link.attend();
    if (message.type === 'goodbye') this.close('the client left');
    else if (message.type === 'request') void this.#answer(message.id, message.method, message.params);
    else this.attachments.receive(message, bytes);
  }

  async #answer(id: number, method: string, params: unknown): Promise<void> {
    try {
      if (!isMethod(method))
        throw new FakeCmdError(
          'refused',
          `the server (version ${VERSION}) does not know "${method.slice(0, 100)}"\nUpgrade fake-cmd on the server.`,
        );
      if (!this.client && method !== 'hello') throw new FakeCmdError('refused', 'a session begins with hello');
      this.send({ type: 'result', id, result: await this.#handle(method, params) });
    } catch (error) {
      this.send({
        type: 'failure',
        id,
        kind: error instanceof FakeCmdError ? error.kind : 'refused',
        message: errorMessage(error),
      });
    }
  }

  #handle<M extends Method>(method: M, params: unknown): Result<M> | Promise<Result<M>> {
    const parsed = v.safeParse(REQUESTS[method].params, params);
    if (!parsed.success)
      throw new FakeCmdError('refused', `the server (version ${VERSION}) can't take ${describeIssue(parsed.issues)}`);
    return this.handlers[method](parsed.output, this);
  }

  #judgeSilence(): void {
    const silentMs = performance.now() - this.#heardAt;
    if (silentMs > (this.client ? GIVE_UP_MS : AWAY_MS)) this.close('the client has vanished');
    else if (silentMs > AWAY_MS) this.#setAway(true);
  }

  #setAway(away: boolean): void {
    if (away === this.away) return;
    this.away = away;
    this.attachments.setAway(away);
  }
}

function isMethod(name: string): name is Method {
  return Object.hasOwn(REQUESTS, name);
}
