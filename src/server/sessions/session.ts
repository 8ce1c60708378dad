import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import * as v from 'valibot';
import { background } from '../../common/background.js';
import { deferred, withTimeout } from '../../common/async.js';
import { FakeCmdError, errorMessage, shorten } from '../../common/errors.js';
import { Channel } from '../../protocol/session/channel.js';
import type { Feature } from '../../protocol/messages/features.js';
import {
  ClientMessageSchema,
  describeIssue,
  type ClientMessage,
  type ServerMessage,
} from '../../protocol/messages/messages.js';
import { REQUESTS, type Method, type Params, type Result } from '../../protocol/messages/requests.js';
import { checkSizes } from '../../protocol/messages/sizes.js';
import { fingerprint } from '../../protocol/session/identity.js';
import { Tunnels } from '../../protocol/session/tunnels.js';
import { VERSION } from '../../protocol/version.js';
import type { Access } from '../access/access.js';
import { sameRights } from '../access/rights.js';
import { SERVER_LIMITS, requireRoomFor } from '../access/server-limits.js';
import type { Permissions } from '../access/permissions.js';
import type { Audit, AuditEvent, AuditFields } from '../access/audit-log.js';
import type { Jobs } from '../jobs/jobs.js';
import type { Handlers } from './requests/types.js';
import { Attachments } from './attachments.js';
import { Relays } from './relays.js';

/** What the logs call a client whose key is not authorized. */
export const UNAUTHORIZED = '(unknown)';
/** How long a closing session's files stay, so that its client can read the last message. */
const LINGER_MS = 5000;

const RequestIdSchema = v.object({
  type: v.literal('request'),
  id: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
});
const AboutJobSchema = v.object({ job: v.string() });

export interface SessionContext {
  handlers: Handlers;
  access: Pick<Access, 'permissionsFor' | 'refusalOf'>;
  jobs: Jobs;
  audit: Audit;
  /** How long a client may be silent. */
  silenceMs: number;
}

/** What carries a session: two logs on the share, whole files, or the socket of the command `job`. */
export interface SessionTransport {
  readonly id: string;
  /** It emits `idle` after a read that found nothing. */
  readonly stream: EventEmitter;
  /** The jobs that it starts keep their logs on the server's own disk. */
  readonly byFiles: boolean;
  busy(): boolean;
  /** After this long without a message, its client counts as away. */
  awayMs(): number;
  markActive(): void;
}

/** One client's conversation with the server. */
export class Session {
  /** Who the client says it is, once it has said hello and been let in. */
  client: Params<'hello'> | undefined;
  readonly peerKey: string;
  readonly connectedAt = new Date().toISOString();
  readonly attachments: Attachments;
  readonly tunnels = new Tunnels((message, bytes) => this.#channel.send(message, bytes));
  readonly relays = new Relays(
    (message, bytes) => this.#channel.send(message, bytes),
    () => this.#channel.congestion,
  );
  /** The client has been silent for a while. It may come back. */
  away = false;
  readonly #permissions: Permissions | undefined;
  readonly #channel: Channel<ClientMessage, ServerMessage>;
  readonly #closed = deferred<string>();
  /** Resolved when the client will read no more. */
  readonly #clientGone = deferred();
  #open = true;
  #heardAt = performance.now();

  constructor(
    private readonly transport: SessionTransport,
    { socket, peerKey }: { socket: Duplex; peerKey: string },
    private readonly context: SessionContext,
  ) {
    this.peerKey = peerKey;
    this.#permissions = context.access.permissionsFor(peerKey);
    this.attachments = new Attachments(context.jobs, this);
    const listener = {
      message: (message: ClientMessage, bytes: Buffer) => this.#receive(message, bytes),
      malformed: (json: unknown, problem: string) => this.#skipMalformed(json, problem),
      close: (error: unknown) => this.close(error === undefined ? 'the client left' : errorMessage(error)),
    };
    this.#channel = new Channel(
      socket,
      ClientMessageSchema,
      listener,
      this.#permissions ? undefined : SERVER_LIMITS.unauthorizedMessage,
    );
    transport.busy = () => this.attachments.size > 0;
    // Not on a timer: `idle` follows a read that worked and found nothing, so a share outage here drops no client.
    transport.stream.on('idle', () => this.#checkSilence());
  }

  get name(): string {
    return this.client?.session ?? this.transport.id;
  }

  /** The name of its key. */
  get who(): string {
    return this.#permissions?.principal.name ?? UNAUTHORIZED;
  }

  /** For the request handlers, which an unauthorized session never reaches. */
  get permissions(): Permissions {
    if (!this.#permissions) throw this.context.access.refusalOf(this.peerKey);
    return this.#permissions;
  }

  get byFiles(): boolean {
    return this.transport.byFiles;
  }

  get open(): boolean {
    return this.#open;
  }

  /** Resolves with why, once its files are no longer needed. */
  get closed(): Promise<string> {
    return this.#closed.promise;
  }

  /** Whether the client has a feature. */
  supports(feature: Feature): boolean {
    return this.client?.features.includes(feature) ?? false;
  }

  send(message: ServerMessage, bytes?: Buffer): void {
    this.#channel.send(message, bytes);
  }

  audit(event: AuditEvent, fields: Omit<AuditFields, 'who'>): void {
    this.context.audit(event, { who: this.who, session: this.name, ...fields });
  }

  close(why: string): void {
    this.#clientGone.resolve();
    this.#beginClosing(why);
  }

  /** Call after an await, before starting work: the key may have been revoked meanwhile. */
  requireOpen(): void {
    if (!this.#open) throw new FakeCmdError('refused', 'the session has closed');
  }

  /** The same client has connected again, and its jobs stay as they are. */
  supersede(): void {
    this.attachments.handOver();
    this.close('the client has connected again');
  }

  /** Call when the keys have changed. Permissions are fixed at the handshake, so a change has to end the session. */
  recheckKey(): void {
    if (!this.#permissions || !this.#open) return;
    const now = this.context.access.permissionsFor(this.peerKey);
    if (now && sameRights(now.principal, this.#permissions.principal)) return;
    const why = now
      ? "this client's rights were changed; connect again"
      : "this client's key is not authorized any more";
    this.send({ type: 'farewell', message: why });
    this.#beginClosing(why);
  }

  /** Takes nothing more from the client, but leaves it time to read what it was last sent. */
  #beginClosing(why: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.attachments.leaveAll();
    this.tunnels.closeAll();
    this.relays.stopAll();
    background(withTimeout(LINGER_MS, this.#clientGone.promise).then(() => this.#closed.resolve(why)));
  }

  #receive(message: ClientMessage, bytes: Buffer): void {
    if (message.type === 'goodbye') this.close('the client left');
    if (!this.#open) return;
    this.#heardAt = performance.now();
    this.#setAway(false);
    if (message.type === 'keepalive' || message.type === 'goodbye') return;
    this.transport.markActive();
    if (message.type === 'request') background(this.#answer(message.id, message.method, message.params));
    else if (message.type === 'tunnel') this.tunnels.receive(message, bytes);
    else if (message.type === 'relay-taken') this.relays.taken(message.relay, message.bytes);
    else this.attachments.receive(message, bytes);
  }

  /** A malformed message about one request or job is refused alone. Returns false for any other, which ends the session. */
  #skipMalformed(json: unknown, problem: string): boolean {
    const isRequest = v.is(RequestIdSchema, json);
    if (!this.client || !(isRequest || v.is(AboutJobSchema, json))) return false;
    this.audit('refusal', { message: problem });
    if (isRequest) this.send({ type: 'failure', id: json.id, kind: 'refused', message: problem });
    return true;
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
      const message = shorten(errorMessage(error));
      const key = this.client ? undefined : fingerprint(this.peerKey);
      if (kind === 'refused')
        this.audit('refusal', { request: method.slice(0, 100), message: message.split('\n')[0], fingerprint: key });
      this.send({ type: 'failure', id, kind, message });
      if (!this.client) this.#beginClosing('it was refused');
    }
  }

  #handle<M extends Method>(method: M, params: unknown): Result<M> | Promise<Result<M>> {
    if (!this.#permissions)
      throw this.context.access.refusalOf(this.peerKey, v.is(REQUESTS.hello.params, params) ? params.user : undefined);
    if ((method === 'hello') === (this.client !== undefined))
      throw new FakeCmdError('refused', 'a session begins with one hello');
    this.#permissions.checkRequest(method);
    // Without abortEarly, the list of issues could take a thousand times the memory of the request.
    const parsed = v.safeParse(REQUESTS[method].params, params, { abortEarly: true });
    if (!parsed.success)
      throw new FakeCmdError('refused', `the server (version ${VERSION}) can't take ${describeIssue(parsed.issues)}`);
    checkSizes(method, parsed.output);
    requireRoomFor(parsed.output);
    return this.context.handlers[method](parsed.output, this);
  }

  #checkSilence(): void {
    const silentMs = performance.now() - this.#heardAt;
    const awayMs = this.transport.awayMs();
    if (silentMs > (this.client ? this.context.silenceMs : awayMs)) this.close('the client has vanished');
    else if (silentMs > awayMs) this.#setAway(true);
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
