import type { SecureContext } from 'node:tls';
import { ignore, pause, within } from '../../protocol/deadline.js';
import { errorMessage } from '../../protocol/errors.js';
import type { Secured } from '../../protocol/session/secure.js';
import { LISTING_MS } from '../../protocol/session/timing.js';
import { isGone, isPassing } from '../../protocol/share/filesystem.js';
import { ID } from '../../protocol/share/layout.js';
import { Doorbell, type Ring } from '../../protocol/wake/doorbell.js';
import { Pacer } from '../../protocol/wake/pacer.js';
import { BOUNDS } from '../access/bounds.js';
import type { Audit } from '../audit/audit-log.js';
import type { EventLog } from '../event-log.js';
import type { Claim } from '../folder/claim.js';
import type { Janitor } from '../folder/janitor.js';
import { Link } from './link.js';
import { STRANGER, type Session } from './session.js';

/** The longest that the first key after a quiet time waits. */
const DOORBELL_POLL_MS = 40;
const FAREWELL_MS = 1500;

export interface ReceptionContext {
  claim: Claim;
  secureContext: SecureContext;
  janitor: Janitor;
  log: EventLog;
  audit: Audit;
  silenceMs: number;
  onTrouble(error: unknown): void;
  startSession(link: Link, secured: Secured): Session;
}

/** Finds new sessions and wakes idle ones: by the doorbell, and by listing the folder as a backstop. */
export class Reception {
  readonly sessions = new Set<Session>();
  /** Every name in `sessions/` that is being served or removed. */
  readonly #links = new Map<string, Promise<Link | undefined>>();
  /** Those that have not yet shown an authorized key, oldest first. */
  readonly #pending = new Set<Link>();
  readonly #serving = new Set<Promise<void>>();
  readonly #stopping = new AbortController();
  readonly #pacer = new Pacer(() => DOORBELL_POLL_MS);
  readonly #doorbell: Doorbell;

  constructor(private readonly context: ReceptionContext) {
    this.#doorbell = new Doorbell(context.claim.root, this.#pacer.wake);
    for (const name of context.claim.oldSessions) void this.#remove(name);
    void this.#answerDoorbell();
    void this.#listFolder();
  }

  /** Lets no more sessions in. With a farewell, those that are open get a moment to hear it; without, they reconnect. */
  async close(farewell: string | undefined): Promise<void> {
    this.#stopping.abort();
    this.#pacer.wake();
    if (farewell !== undefined) await this.#sayFarewell(farewell);
    for (const session of this.sessions) session.attachments.handOver();
    for (const session of this.sessions) session.close('the server is stopping');
    for (const link of this.#links.values()) void link.then((open) => open?.stream.destroy());
    await Promise.all([...this.#serving, this.#doorbell.close()]);
  }

  async #sayFarewell(message: string): Promise<void> {
    for (const session of this.sessions) session.send({ type: 'farewell', message });
    for (const link of this.#links.values()) void link.then((open) => open?.attend());
    await within(FAREWELL_MS, Promise.all([...this.sessions].map((session) => session.closed)));
  }

  async #answerDoorbell(): Promise<void> {
    const answering = new Set<string>();
    while (!this.#stopping.signal.aborted) {
      for (const ring of await this.#doorbell.unanswered().catch(() => [])) {
        if (answering.has(ring.token)) continue;
        answering.add(ring.token);
        this.#pacer.stir();
        void this.#answer(ring).finally(() => answering.delete(ring.token));
      }
      await this.#pacer.pause(this.#doorbell.hinted);
    }
  }

  async #answer(ring: Ring): Promise<void> {
    const link = await this.#linkTo(ring.session);
    link?.attend();
    await this.#doorbell.answer(ring, link !== undefined).catch(ignore);
  }

  async #listFolder(): Promise<void> {
    const { signal } = this.#stopping;
    let unknown = new Set<string>();
    for (await pause(LISTING_MS, signal); !signal.aborted; await pause(LISTING_MS, signal)) {
      const names = (await this.context.claim.sessions.list().catch(() => [])).filter((name) => !this.#links.has(name));
      // A folder that is seen for the first time may still be being made.
      for (const name of names.filter((name) => unknown.has(name))) {
        const real = ID.test(name) && (await Link.looksReal(this.context.claim.sessions, name));
        // Those that rang come first.
        while (real && this.#pending.size >= BOUNDS.pendingHandshakes / 4 && !signal.aborted)
          await pause(DOORBELL_POLL_MS, signal);
        if (signal.aborted) return;
        if (real) await this.#linkTo(name);
        else if (!this.#links.has(name)) void this.#remove(name);
      }
      unknown = new Set(names);
    }
  }

  #linkTo(id: string): Promise<Link | undefined> {
    const known = this.#links.get(id);
    if (known || this.#stopping.signal.aborted) return known ?? Promise.resolve(undefined);
    const opening = Link.open(this.context.claim.sessions, id, this.context.onTrouble);
    const link = opening.catch(ignore);
    this.#links.set(id, link);
    const serving = opening.then(
      (open) => this.#serve(open),
      (error: unknown) => this.#turnAway(id, error),
    );
    this.#serving.add(serving);
    void serving.then(() => this.#serving.delete(serving));
    return link;
  }

  async #serve(link: Link): Promise<void> {
    const { secureContext, startSession, log, silenceMs } = this.context;
    this.#makeRoomFor(link);
    try {
      const session = startSession(link, await link.secure(secureContext, silenceMs));
      link.admitted = session.who !== STRANGER;
      if (link.admitted) this.#pending.delete(link);
      this.sessions.add(session);
      const why = await session.closed;
      if (session.client) log('closed', `session ${session.name}: ${why}`);
      this.sessions.delete(session);
    } catch (error) {
      this.#noteJunk(link.id, error);
    }
    this.#pending.delete(link);
    await link.close();
    void this.#remove(link.id);
  }

  #makeRoomFor(link: Link): void {
    this.#pending.add(link);
    for (const oldest of this.#pending) {
      if (this.#pending.size <= BOUNDS.pendingHandshakes) return;
      this.#pending.delete(oldest);
      oldest.stream.destroy(new Error('too many handshakes were pending'));
    }
  }

  #noteJunk(session: string, error: unknown): void {
    if (!this.#stopping.signal.aborted)
      this.context.audit('refusal', { who: STRANGER, session, message: errorMessage(error).split('\n')[0] });
  }

  #turnAway(id: string, error: unknown): void {
    if (isPassing(error)) this.context.onTrouble(error);
    if (isPassing(error) || isGone(error)) return void this.#links.delete(id);
    this.#noteJunk(id, error);
    void this.#remove(id);
  }

  async #remove(name: string): Promise<void> {
    this.#links.set(name, Promise.resolve(undefined));
    if (await this.context.janitor.remove(this.context.claim.sessions, name)) this.#links.delete(name);
  }
}
