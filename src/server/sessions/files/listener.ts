import { ignore } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { errorCode, errorMessage } from '../../../common/errors.js';
import { Inbox, describeRefusedRemoval, type InboxOwner, type Recipient } from '../../../protocol/files/inbox.js';
import { DOORBELL, INBOX_PREFIX, inboxOf } from '../../../protocol/files/layout.js';
import type { Segment } from '../../../protocol/files/segment.js';
import type { FolderStore } from '../../../protocol/files/store.js';
import { ABSENCE_MS } from '../../../protocol/files/timing.js';
import type { OpenSessions } from '../open-sessions.js';
import type { SessionContext } from '../session.js';
import type { EventLog } from '../../state/event-log.js';
import { ClosedSession } from './closed-session.js';
import { FilesTransport } from './transport.js';

/** With a session open, a line waits no longer than this to be noticed. */
const POLL_MS = { withSessions: 400, without: 1000 };
const ANSWER_LIKELY_MS = 200;
const REMEMBERED_SESSIONS = 10_000;

export interface FilesContext {
  store: FolderStore;
  serverId: string;
  log: EventLog;
  onTrouble(error: unknown): void;
  /** Another server may have announced itself. */
  onRing(): void;
}

/** Serves the sessions whose segments arrive in this server's inbox. */
export class FilesListener implements InboxOwner {
  readonly #open = new Map<string, FilesTransport>();
  readonly #closed = new Map<string, Recipient>();
  readonly #serving = new Set<Promise<void>>();
  readonly #inbox: Inbox;
  readonly #sweeping: NodeJS.Timeout;
  /** What belonged to no open session at the last sweep. */
  #strays = { inboxes: new Set<string>(), files: new Set<string>() };
  #lastListing: string[] = [];
  #hasReportedRemoval = false;
  #stopping = false;

  constructor(
    private readonly context: FilesContext,
    private readonly sessions: OpenSessions,
    private readonly differences: Partial<SessionContext>,
  ) {
    this.#inbox = new Inbox(context.store, inboxOf(context.serverId), this);
    this.#sweeping = setInterval(() => background(this.#sweep()), 2 * ABSENCE_MS).unref();
  }

  /** Lets no more sessions in. Resolves once those that are open have been closed. */
  async close(): Promise<void> {
    this.#stopping = true;
    clearInterval(this.#sweeping);
    await this.sessions.allClosed;
    for (const transport of this.#open.values()) if (!transport.authorized) transport.stream.destroy();
    await Promise.all([...this.#serving, this.#inbox.close()]);
  }

  recipientOf(session: string): Recipient | undefined {
    return this.#open.get(session)?.stream ?? this.#closed.get(session);
  }

  recipients(): Recipient[] {
    return [...this.#open.values()].map(({ stream }) => stream);
  }

  async accept(session: string, first: Segment): Promise<void> {
    if (this.#stopping) return;
    const markActive = (): void => this.#inbox.expect(ANSWER_LIKELY_MS);
    const transport = new FilesTransport(session, this.context.store, markActive, this.context.onTrouble);
    transport.stream.on('error', (error) => {
      if (errorCode(error)) this.context.log('WARNING', `a session's files can't be written: ${errorMessage(error)}`);
    });
    this.#open.set(session, transport);
    const serving = this.#serve(transport);
    this.#serving.add(serving);
    background(serving.then(() => this.#serving.delete(serving)));
    await transport.stream.receive(first);
  }

  listed(names: string[]): void {
    this.#lastListing = names;
  }

  rung(): void {
    this.context.onRing();
  }

  idle(): void {
    for (const { stream } of this.#open.values()) stream.emit('idle');
  }

  slowestPollMs(): number {
    return this.#open.size > 0 ? POLL_MS.withSessions : POLL_MS.without;
  }

  trouble(error: unknown): void {
    this.context.onTrouble(error);
  }

  cannotRemove(error: unknown): void {
    if (this.#hasReportedRemoval) return;
    this.#hasReportedRemoval = true;
    this.context.log('WARNING', describeRefusedRemoval(error));
  }

  async #serve(transport: FilesTransport): Promise<void> {
    const { id, stream } = transport;
    await this.sessions.serve(transport, this.differences);
    await transport.close();
    this.#closed.set(id, new ClosedSession(this.context.store, id, stream.next));
    for (const oldest of this.#closed.keys())
      if (this.#closed.size <= REMEMBERED_SESSIONS || !this.#closed.delete(oldest)) break;
    this.#open.delete(id);
    if (stream.hasEnded) await this.context.store.removeFolder(inboxOf(id)).catch(ignore);
  }

  /** Removes what has belonged to no open session since the last sweep, as a client that was killed leaves it. */
  async #sweep(): Promise<void> {
    const { store, serverId } = this.context;
    const isInUse = (id: string): boolean => id === serverId || this.#open.has(id);
    const inboxes = (await store.list().catch(() => [])).filter(
      (name) => name.startsWith(INBOX_PREFIX) && !isInUse(name.slice(INBOX_PREFIX.length)),
    );
    const files = this.#lastListing.filter((name) => name !== DOORBELL && !isInUse(name.split('.')[0] ?? ''));
    const before = this.#strays;
    this.#strays = { inboxes: new Set(inboxes), files: new Set(files) };
    for (const file of files) if (before.files.has(file)) this.#inbox.remove(file);
    for (const inbox of inboxes) if (before.inboxes.has(inbox)) await store.removeFolder(inbox).catch(ignore);
  }
}
