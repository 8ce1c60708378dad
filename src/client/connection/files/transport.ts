import type { SecureContext, TLSSocket } from 'node:tls';
import { ignore, sleep, withTimeout } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import type { Announced } from '../../../protocol/files/announcement.js';
import { Inbox, describeRefusedRemoval, type InboxOwner, type Recipient } from '../../../protocol/files/inbox.js';
import { inboxOf, resetName } from '../../../protocol/files/layout.js';
import { Outbox } from '../../../protocol/files/outbox.js';
import { SegmentDuplex } from '../../../protocol/files/segment-duplex.js';
import { KEEPALIVE_MS } from '../../../protocol/files/timing.js';
import { ServerMessageSchema, type ClientMessage, type ServerMessage } from '../../../protocol/messages/messages.js';
import { Channel } from '../../../protocol/session/channel.js';
import { secure } from '../../../protocol/session/secure.js';
import { MODES, newId } from '../../../protocol/share/layout.js';
import { NoServerError } from '../discovery.js';
import { requireServerKey, type Transport, type TransportListener } from '../link.js';
import type { FoundServer } from './dial.js';

const POLL_MS = { expecting: 500, idle: 5000 };
const ANSWER_LIKELY_MS = 500;
/** How long the last writes and removals may hold up a client that is leaving. */
const GOODBYE_MS = 5000;
const CHECK_MS = 10_000;

/** The client's end of one session of whole files. */
export class FilesTransport implements Transport, InboxOwner {
  readonly name = 'files';
  readonly id = newId();
  readonly folders = undefined;
  readonly isLocal = false;
  readonly server: Announced;
  /** The handshake's time, once that is done. */
  tripMs = 0;
  heardAt = -Infinity;
  readonly #stream: SegmentDuplex;
  readonly #closing = new AbortController();
  #inbox: Inbox | undefined;
  #socket: TLSSocket | undefined;
  #channel: Channel<ServerMessage, ClientMessage> | undefined;
  #sentAt = performance.now();
  #resetAt: number | undefined;
  #hasReportedRemoval = false;

  constructor(
    private readonly found: FoundServer,
    private readonly listener: TransportListener,
    private readonly onNotice?: (text: string) => void,
  ) {
    this.server = found.server;
    const outbox = new Outbox(found.store, inboxOf(found.server.id), this.id, listener.writeBlocked);
    outbox.rings = found.server.wantsRings;
    this.#stream = new SegmentDuplex(outbox);
    this.#stream.isRungFor = !found.server.delaysWrites;
  }

  /** Nothing more will arrive. */
  get isOver(): boolean {
    return this.#stream.hasEnded || this.#stream.destroyed;
  }

  get isExpecting(): boolean {
    return !this.#channel || this.listener.expecting();
  }

  get congestion(): Promise<void> | undefined {
    return this.#channel?.congestion;
  }

  /** Waits for as long as the server doesn't answer. */
  async open(context: SecureContext): Promise<void> {
    const { store, dir, server } = this.found;
    await store.makeInbox(inboxOf(this.id), MODES.session);
    this.#closing.signal.throwIfAborted();
    const began = performance.now();
    this.#inbox = new Inbox(store, inboxOf(this.id), this);
    this.expectAnswer();
    background(this.#keepAlive());
    const { socket, peerKey } = await secure(this.#stream, 'client', context).catch((error: unknown) => {
      throw this.#stream.hasEnded ? new NoServerError(`the server in ${dir} closed the session as it began`) : error;
    });
    requireServerKey(dir, server, peerKey);
    this.tripMs = performance.now() - began;
    this.#socket = socket.on('data', () => (this.heardAt = performance.now()));
    this.#channel = new Channel(socket, ServerMessageSchema, this.listener);
  }

  send(message: ClientMessage, bytes?: Buffer): void {
    this.#channel?.send(message, bytes);
    this.#sentAt = performance.now();
    if (message.type !== 'keepalive') this.expectAnswer();
  }

  expectAnswer(ms = ANSWER_LIKELY_MS): void {
    this.#inbox?.expect(ms);
  }

  /** A segment needs no file to be made ahead. */
  expectToSend(): void {}

  async close(): Promise<void> {
    const { outbox } = this.#stream;
    await this.#stopReadingFirst();
    if (this.#socket?.writable && !this.isOver) {
      this.#channel?.send({ type: 'goodbye' });
      const written = new Promise((resolve) => this.#stream.once('finish', resolve).once('close', resolve));
      this.#socket.end();
      await withTimeout(GOODBYE_MS, written);
    } else await withTimeout(GOODBYE_MS, outbox.end().catch(ignore));
    await withTimeout(GOODBYE_MS, this.#release(false));
  }

  /** A last segment tells the server that it may clean up, unless `serverHasGone`. */
  async abandon(serverHasGone: boolean): Promise<void> {
    await this.#stopReadingFirst();
    const tellsServer = this.#inbox !== undefined && !serverHasGone;
    if (tellsServer) await withTimeout(GOODBYE_MS, this.#stream.outbox.end().catch(ignore));
    await this.#release(!tellsServer);
  }

  recipientOf(session: string): Recipient | undefined {
    return session === this.id ? this.#stream : undefined;
  }

  recipients(): Recipient[] {
    return [this.#stream];
  }

  listed(names: string[]): void {
    if (names.includes(resetName(this.id))) this.#resetAt ??= performance.now();
  }

  idle(): void {
    // Segments that were written before a reset may still be on their way.
    const quietMs = performance.now() - Math.max(this.#resetAt ?? Infinity, this.heardAt);
    if (quietMs >= this.tripMs) this.#stream.destroy();
  }

  slowestPollMs(): number {
    return this.isExpecting ? POLL_MS.expecting : POLL_MS.idle;
  }

  trouble(error: unknown): void {
    this.listener.writeBlocked(error);
  }

  cannotRemove(error: unknown): void {
    if (!this.#hasReportedRemoval) this.onNotice?.(describeRefusedRemoval(error));
    this.#hasReportedRemoval = true;
  }

  /** The server removes our inbox at our last segment, and may be using this same mount. */
  async #stopReadingFirst(): Promise<void> {
    if (this.found.store.removalCanCrash && this.#inbox) await withTimeout(GOODBYE_MS, this.#inbox.close());
  }

  async #release(isAlone: boolean): Promise<void> {
    this.#closing.abort();
    this.#socket?.destroy();
    this.#stream.destroy();
    await Promise.all([this.#stream.outbox.abandon(), this.#inbox?.close()]);
    if (isAlone || !this.found.store.removalCanCrash)
      await this.found.store.removeFolder(inboxOf(this.id)).catch(ignore);
  }

  async #keepAlive(): Promise<void> {
    const { signal } = this.#closing;
    let remindedFor = 0;
    for (await sleep(CHECK_MS, signal); !signal.aborted; await sleep(CHECK_MS, signal)) {
      const quietMs = performance.now() - this.#sentAt;
      if (quietMs > (this.isExpecting ? KEEPALIVE_MS.busy : KEEPALIVE_MS.idle)) {
        this.send({ type: 'keepalive' });
        remindedFor = this.#sentAt;
      } else if (
        this.isExpecting &&
        this.heardAt <= this.#sentAt &&
        remindedFor !== this.#sentAt &&
        quietMs > CHECK_MS
      ) {
        // All clients ring one doorbell, so another's ring may have taken the place of ours.
        this.#stream.outbox.remind();
        remindedFor = this.#sentAt;
      }
    }
  }
}
