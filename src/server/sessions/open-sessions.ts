import type { Duplex } from 'node:stream';
import type { SecureContext } from 'node:tls';
import { deferred, sleep, withTimeout } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import type { Secured } from '../../protocol/session/secure.js';
import { SERVER_LIMITS } from '../access/server-limits.js';
import type { EventLog } from '../state/event-log.js';
import { Session, UNAUTHORIZED, type SessionContext, type SessionTransport } from './session.js';

const FAREWELL_MS = 1500;

/** A transport that a listener has found, before its handshake. */
export interface NewTransport extends SessionTransport {
  readonly stream: Duplex;
  authorized: boolean;
  secure(context: SecureContext, silenceMs: number): Promise<Secured>;
}

/** The sessions of both transports, from their handshakes until they close. */
export class OpenSessions {
  readonly #sessions = new Map<Session, NewTransport>();
  /** Those that have not yet shown an authorized key, oldest first. */
  readonly #pending = new Set<NewTransport>();
  readonly #allClosed = deferred();
  /** Resolves once `close` has closed every session. */
  readonly allClosed = this.#allClosed.promise;
  #closing = false;

  constructor(readonly context: SessionContext & { secureContext: SecureContext; log: EventLog }) {}

  get pending(): number {
    return this.#pending.size;
  }

  list(): Session[] {
    return [...this.#sessions.keys()];
  }

  /** Resolves, and never rejects, once the transport is no longer needed. */
  async serve(transport: NewTransport, differences: Partial<SessionContext> = {}): Promise<void> {
    const context = { ...this.context, ...differences };
    this.#addPending(transport);
    try {
      const session = new Session(transport, await transport.secure(context.secureContext, context.silenceMs), context);
      transport.authorized = session.who !== UNAUTHORIZED;
      if (transport.authorized) this.#pending.delete(transport);
      this.#sessions.set(session, transport);
      const why = await session.closed;
      if (session.client) context.log('closed', `session ${session.name}: ${why}`);
      this.#sessions.delete(session);
    } catch (error) {
      this.auditFailure(transport.id, error);
    }
    this.#pending.delete(transport);
  }

  auditFailure(session: string, error: unknown): void {
    if (!this.#closing)
      this.context.audit('refusal', { who: UNAUTHORIZED, session, message: errorMessage(error).split('\n')[0] });
  }

  /** With a farewell, clients get a moment to hear it. Without one, they reconnect. */
  async close(farewell: string | undefined): Promise<void> {
    this.#closing = true;
    try {
      if (farewell !== undefined) await this.#sayFarewell(farewell);
      for (const session of this.list()) session.attachments.handOver();
      for (const session of this.list()) session.close('the server is stopping');
    } finally {
      this.#allClosed.resolve();
    }
  }

  async #sayFarewell(message: string): Promise<void> {
    // A client that can't read the logs is first sent how its commands ended. A relay's answer follows it by a moment.
    await withTimeout(FAREWELL_MS, Promise.all(this.list().map(({ relays }) => relays.finished))).then(() => sleep(0));
    for (const [session, transport] of this.#sessions) {
      session.send({ type: 'farewell', message });
      transport.markActive();
    }
    await withTimeout(FAREWELL_MS, Promise.all(this.list().map((session) => session.closed)));
  }

  #addPending(transport: NewTransport): void {
    this.#pending.add(transport);
    for (const oldest of this.#pending) {
      if (this.#pending.size <= SERVER_LIMITS.pendingHandshakes) return;
      this.#pending.delete(oldest);
      oldest.stream.destroy(new Error('too many handshakes were pending'));
    }
  }
}
