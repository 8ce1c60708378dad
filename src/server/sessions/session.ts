import * as v from 'valibot';
import { deferred, within } from '../../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { Channel } from '../../protocol/messages/channel.js';
import {
  ClientMessageSchema,
  describeIssue,
  type ClientMessage,
  type ServerMessage,
} from '../../protocol/messages/messages.js';
import { REQUESTS, type Method, type Params, type Result } from '../../protocol/messages/requests.js';
import { fingerprint } from '../../protocol/session/identity.js';
import type { Secured } from '../../protocol/session/secure.js';
import { AWAY_MS } from '../../protocol/session/timing.js';
import { Tunnels } from '../../protocol/session/tunnels.js';
import { VERSION } from '../../protocol/version.js';
import { BOUNDS } from '../access/bounds.js';
import type { Permit } from '../access/permit.js';
import type { Audit, AuditEvent, AuditFields } from '../audit/audit-log.js';
import type { Jobs } from '../jobs/jobs.js';
import type { Handlers } from '../requests/types.js';
import { Attachments } from './attachments.js';
import type { Gatekeeper } from './gatekeeper.js';
import type { Link } from './link.js';

export const STRANGER = '(unknown)';
/** How long a client that is being sent away has to read why. */
const LAST_WORD_MS = 5000;

export interface SessionContext {
  handlers: Handlers;
  gatekeeper: Gatekeeper;
  jobs: Jobs;
  audit: Audit;
  /** How long a client may be silent. */
  silenceMs: number;
}

/** One client's conversation with the server. */
export class Session {
  /** Who the client says it is, once it has said hello and been let in. */
  client: Params<'hello'> | undefined;
  readonly peerKey: string;
  readonly connectedAt = new Date().toISOString();
  readonly attachments: Attachments;
  readonly tunnels = new Tunnels((message, bytes) => this.#channel.send(message, bytes));
  away = false;
  readonly #permit: Permit | undefined;
  readonly #channel: Channel<ClientMessage, ServerMessage>;
  readonly #closed = deferred<string>();
  readonly #gone = deferred();
  #open = true;
  #heardAt = performance.now();

  constructor(
    private readonly link: Link,
    { socket, peerKey }: Secured,
    private readonly context: SessionContext,
  ) {
    this.peerKey = peerKey;
    this.#permit = context.gatekeeper.permitFor(peerKey);
    this.attachments = new Attachments(context.jobs, this);
    const listener = {
      message: (message: ClientMessage, bytes: Buffer) => this.#receive(message, bytes),
      close: (error: unknown) => this.close(error === undefined ? 'the client left' : errorMessage(error)),
    };
    this.#channel = new Channel(
      socket,
      ClientMessageSchema,
      listener,
      this.#permit ? undefined : BOUNDS.strangersMessage,
    );
    link.busy = () => this.attachments.size > 0;
    // Judged only after a read that found nothing, so that an outage of our own is not held against the client.
    link.stream.on('idle', () => this.#judgeSilence());
  }

  get name(): string {
    return this.client?.session ?? this.link.id;
  }

  /** The name of its key. */
  get who(): string {
    return this.#permit?.principal.name ?? STRANGER;
  }

  /** Handlers are reached only by a session that has one. */
  get permit(): Permit {
    if (!this.#permit) throw this.context.gatekeeper.refusalOf(this.peerKey, undefined);
    return this.#permit;
  }

  get open(): boolean {
    return this.#open;
  }

  /** Resolves with why, once its files are no longer needed. */
  get closed(): Promise<string> {
    return this.#closed.promise;
  }

  send(message: ServerMessage): void {
    this.#channel.send(message);
  }

  audit(event: AuditEvent, fields: Omit<AuditFields, 'who'>): void {
    this.context.audit(event, { who: this.who, session: this.name, ...fields });
  }

  close(why: string): void {
    this.#gone.resolve();
    this.#dismiss(why);
  }

  /** The same client has connected again, and its jobs stay as they are. */
  makeWay(): void {
    this.attachments.handOver();
    this.close('the client has connected again');
  }

  /** Call when the keys have changed. A session whose rights are no longer the same ends at once. */
  reconsider(): void {
    if (!this.#permit || !this.#open || this.context.gatekeeper.stillHolds(this.peerKey, this.#permit)) return;
    const revoked = !this.context.gatekeeper.permitFor(this.peerKey);
    const why = revoked
      ? "this client's key is not authorized any more"
      : "this client's rights were changed; connect again";
    this.send({ type: 'farewell', message: why });
    this.#dismiss(why);
  }

  /** Takes nothing more from the client, but leaves it time to read what it was last sent. */
  #dismiss(why: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.attachments.leaveAll();
    this.tunnels.closeAll();
    void within(LAST_WORD_MS, this.#gone.promise).then(() => this.#closed.resolve(why));
  }

  #receive(message: ClientMessage, bytes: Buffer): void {
    if (message.type === 'goodbye') this.close('the client left');
    if (!this.#open) return;
    this.#heardAt = performance.now();
    this.#setAway(false);
    if (message.type === 'keepalive' || message.type === 'goodbye') return;
    this.link.attend();
    if (message.type === 'request') void this.#answer(message.id, message.method, message.params);
    else if (message.type === 'tunnel') this.tunnels.receive(message, bytes);
    else this.attachments.receive(message, bytes);
  }

  async #answer(id: number, method: string, params: unknown): Promise<void> {
    try {
      if (!isMethod(method)) {
        throw new FakeCmdError(
          'refused',
          `the server (version ${VERSION}) does not know "${method.slice(0, 100)}"\nUpgrade fake-cmd on the server.`,
        );
      }
      this.send({ type: 'result', id, result: await this.#handle(method, params) });
    } catch (error) {
      const kind = error instanceof FakeCmdError ? error.kind : 'refused';
      const message = errorMessage(error);
      const key = this.client ? undefined : fingerprint(this.peerKey);
      if (kind === 'refused')
        this.audit('refusal', { request: method.slice(0, 100), message: message.split('\n')[0], fingerprint: key });
      this.send({ type: 'failure', id, kind, message });
      if (!this.client) this.#dismiss('it was refused');
    }
  }

  #handle<M extends Method>(method: M, params: unknown): Result<M> | Promise<Result<M>> {
    if (!this.#permit) {
      throw this.context.gatekeeper.refusalOf(
        this.peerKey,
        v.is(REQUESTS.hello.params, params) ? params.user : undefined,
      );
    }
    if ((method === 'hello') === (this.client !== undefined))
      throw new FakeCmdError('refused', 'a session begins with one hello');
    this.#permit.admitRequest(method);
    const parsed = v.safeParse(REQUESTS[method].params, params);
    if (!parsed.success)
      throw new FakeCmdError('refused', `the server (version ${VERSION}) can't take ${describeIssue(parsed.issues)}`);
    return this.context.handlers[method](parsed.output, this);
  }

  #judgeSilence(): void {
    const silentMs = performance.now() - this.#heardAt;
    if (silentMs > (this.client ? this.context.silenceMs : AWAY_MS)) this.close('the client has vanished');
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
