import { background } from '../../common/background.js';
import { ignore, sleep } from '../../common/async.js';
import { LISTING_MS } from '../../protocol/session/timing.js';
import { isGone, isTransient } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { ID } from '../../protocol/share/layout.js';
import { Doorbell, type Ring } from '../../protocol/session/doorbell.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';
import { SERVER_LIMITS } from '../access/server-limits.js';
import type { ServerLock } from '../lock/server-lock.js';
import { ServerTransport } from './transport.js';
import { SpareSession } from './spare-session.js';
import type { OpenSessions } from './open-sessions.js';

/** The longest that the first keystroke after a quiet time waits to be noticed. */
const DOORBELL_POLL_MS = 40;

/** Finds new sessions and wakes idle ones: by the doorbell, and by listing the folder as a backstop. */
export class SessionListener {
  readonly spare: SpareSession;
  /** Every name in `sessions/` that is being served or removed. */
  readonly #transports = new Map<string, Promise<ServerTransport | undefined>>();
  readonly #serving = new Set<Promise<void>>();
  readonly #stopping = new AbortController();
  readonly #backoff = new PollBackoff(() => DOORBELL_POLL_MS);
  readonly #doorbell: Doorbell;
  readonly #folder: Folder;

  constructor(
    private readonly lock: ServerLock,
    private readonly sessions: OpenSessions,
  ) {
    this.#folder = lock.folders.sessions;
    this.spare = new SpareSession(lock);
    this.#doorbell = new Doorbell(lock.folders.root, this.#backoff.wake);
    lock.heartbeat.isNeeded = () => this.#serving.size > 0;
    for (const name of lock.oldSessions) background(this.#remove(name));
    background(this.#answerDoorbell());
    background(this.#listFolder());
  }

  /** Lets no more sessions in. Resolves once those that are open have been closed. */
  async close(): Promise<void> {
    this.#stopping.abort();
    this.#backoff.wake();
    await this.sessions.allClosed;
    for (const transport of this.#transports.values()) background(transport.then((open) => open?.stream.destroy()));
    await Promise.all([...this.#serving, this.#doorbell.close(), this.spare.close()]);
  }

  async #answerDoorbell(): Promise<void> {
    const answering = new Set<string>();
    while (!this.#stopping.signal.aborted) {
      for (const ring of await this.#doorbell.unanswered().catch(() => [])) {
        if (answering.has(ring.token)) continue;
        answering.add(ring.token);
        this.#backoff.markActive();
        this.lock.heartbeat.demand();
        background(this.#answer(ring).finally(() => answering.delete(ring.token)));
      }
      await this.#backoff.wait(this.#doorbell.hasFsEvents);
    }
  }

  async #answer(ring: Ring): Promise<void> {
    const transport = await this.#transportOf(ring.session);
    transport?.markActive();
    await this.#doorbell.answer(ring, transport !== undefined).catch(ignore);
  }

  async #listFolder(): Promise<void> {
    const { signal } = this.#stopping;
    let unknown = new Set<string>();
    for (await sleep(LISTING_MS, signal); !signal.aborted; await sleep(LISTING_MS, signal)) {
      const names = (await this.#folder.list().catch(() => [])).filter((name) => !this.#transports.has(name));
      // Act on a folder only at its second listing: at the first, its client may still be making it.
      for (const name of names.filter((name) => unknown.has(name))) {
        const valid =
          name === this.spare.id || (ID.test(name) && (await ServerTransport.hasCommandLog(this.#folder, name)));
        // Leave most handshake slots to clients that rang, so that a heap of abandoned folders can't push them out.
        while (valid && this.sessions.pending >= SERVER_LIMITS.pendingHandshakes / 4 && !signal.aborted)
          await sleep(DOORBELL_POLL_MS, signal);
        if (signal.aborted) return;
        if (valid) await this.#transportOf(name);
        else if (!this.#transports.has(name)) background(this.#remove(name));
      }
      unknown = new Set(names);
    }
  }

  #transportOf(id: string): Promise<ServerTransport | undefined> {
    const known = this.#transports.get(id);
    if (known || this.#stopping.signal.aborted) return known ?? Promise.resolve(undefined);
    const spare = this.spare.take(id);
    const opening = spare ? Promise.resolve(spare) : ServerTransport.open(this.#folder, id, this.lock.onTrouble);
    const transport = opening.catch(ignore);
    this.#transports.set(id, transport);
    const serving = opening.then(
      (open) => this.#serve(open),
      (error: unknown) => this.#openFailed(id, error),
    );
    this.#serving.add(serving);
    background(serving.then(() => this.#serving.delete(serving)));
    return transport;
  }

  async #serve(transport: ServerTransport): Promise<void> {
    await this.sessions.serve(transport);
    await transport.close();
    background(this.#remove(transport.id));
  }

  #openFailed(id: string, error: unknown): void {
    if (isTransient(error)) this.lock.onTrouble(error);
    if (isTransient(error) || isGone(error)) return void this.#transports.delete(id);
    this.sessions.auditFailure(id, error);
    background(this.#remove(id));
  }

  async #remove(name: string): Promise<void> {
    this.#transports.set(name, Promise.resolve(undefined));
    // A spare's files go first: while its folder in `sessions/` is there, no other client can claim them.
    await this.spare.removeFilesOf(name);
    if (await this.lock.remover.remove(this.#folder, name)) this.#transports.delete(name);
  }
}
