import { constants } from 'node:fs';
import type { SecureContext, TLSSocket } from 'node:tls';
import { background } from '../../common/background.js';
import { ignore, sleep, withTimeout } from '../../common/async.js';
import { chunkName, chunkSize } from '../../protocol/log/record.js';
import { Channel } from '../../protocol/session/channel.js';
import { ServerMessageSchema, type ClientMessage, type ServerMessage } from '../../protocol/messages/messages.js';
import { LogDuplex } from '../../protocol/session/log-duplex.js';
import { secure } from '../../protocol/session/secure.js';
import { KEEPALIVE_MS, LISTING_MS, RING_AFTER_MS } from '../../protocol/session/timing.js';
import { onShare } from '../../protocol/share/calls.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { REPLY_LOG, newId } from '../../protocol/share/layout.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';
import type { ServerFile } from '../../protocol/share/server-files.js';
import type { DiscoveredFolders } from './discovery.js';
import { requireServerKey, type Transport, type TransportListener } from './link.js';
import { claimSpareFiles, makeSessionFiles } from './session-files.js';
import type { KeyPin } from './trust.js';
import { Ringer } from './ringer.js';

const EXPECTING_POLL_MS = 100;
const IDLE_POLL_MS = 1000;
const ANSWER_LIKELY_MS = 50;
const GOODBYE_MS = 1000;
const HOLD_MS = 10;
const HANDSHAKE_HOLD_MS = 50;

/** The client's end of one folder under `sessions/`: TLS over a pair of logs. */
export class ClientTransport implements Transport {
  readonly name = 'in-place';
  readonly tripMs = 0;
  readonly id: string;
  readonly #backoff: PollBackoff;
  readonly #ringer: Ringer;
  readonly #closing = new AbortController();
  #folder: Folder | undefined;
  #stream: LogDuplex | undefined;
  #socket: TLSSocket | undefined;
  #channel: Channel<ServerMessage, ClientMessage> | undefined;
  #sentAt = -Infinity;

  constructor(
    readonly folders: DiscoveredFolders,
    private readonly listener: TransportListener,
    /** The id of a session that the server has made ahead, to be used in place of a new one. */
    private readonly spare?: string,
  ) {
    this.id = spare ?? newId();
    this.#backoff = new PollBackoff(() => (listener.expecting() || !this.#channel ? EXPECTING_POLL_MS : IDLE_POLL_MS));
    this.#ringer = new Ringer(folders.root, this.id);
  }

  get server(): ServerFile {
    return this.folders.server;
  }

  get isLocal(): boolean {
    return this.folders.root.filesystem.local;
  }

  /** Waits for as long as the server doesn't answer. */
  async open(context: SecureContext, pin: KeyPin): Promise<void> {
    try {
      background(this.#ringer.prepare());
      const getFiles = this.spare ? claimSpareFiles : makeSessionFiles;
      const { folder, writer, isPrivate } = await getFiles(this.folders, this.id, this.listener.writeBlocked);
      this.#folder = folder;
      const stream = (this.#stream = new LogDuplex(folder, writer, REPLY_LOG, this.#backoff));
      pin.check(isPrivate);
      this.#closing.signal.throwIfAborted();
      const handshake = secure(stream, 'client', context);
      // TLS answers the server's first bytes with the end of the handshake, which is to go out with the first requests.
      if (!this.isLocal) stream.prependOnceListener('data', () => stream.hold(HANDSHAKE_HOLD_MS));
      const [{ socket, peerKey }] = await Promise.all([handshake, this.#startReading(folder, stream)]);
      requireServerKey(this.folders.dir, this.server, peerKey);
      this.#socket = socket;
      this.#channel = new Channel(socket, ServerMessageSchema, this.listener);
      background(this.#keepAlive());
    } catch (error) {
      await this.abandon();
      throw error;
    }
  }

  send(message: ClientMessage, bytes?: Buffer): void {
    if (!this.isLocal) this.#batch(message);
    this.#channel?.send(message, bytes);
    if (this.#wasQuiet()) this.#ring();
    this.#sentAt = performance.now();
  }

  expectAnswer(ms = ANSWER_LIKELY_MS): void {
    this.#backoff.markActive(ms);
  }

  expectToSend(bytes: number): void {
    if (!this.isLocal) this.#stream?.writer.expect(bytes);
  }

  get congestion(): Promise<void> | undefined {
    return this.#channel?.congestion;
  }

  /** Says goodbye, if the share lets it. The server removes the folder. */
  async close(): Promise<void> {
    const stream = this.#stream;
    if (stream && this.#socket && !stream.destroyed) {
      stream.stopReading();
      stream.hold(HOLD_MS);
      this.#channel?.send({ type: 'goodbye' });
      this.#socket.end();
      const written = new Promise((resolve) => stream.once('finish', resolve).once('close', resolve));
      await withTimeout(GOODBYE_MS, Promise.all([written, this.#wasQuiet() && this.#ringer.ringOnce()]));
    }
    background(this.#release());
  }

  /** Closes without a goodbye, and removes the folder, since no server will. */
  async abandon(): Promise<void> {
    await this.#release();
    // A spare stays claimed until the server removes it, or another client could take its used files.
    if (this.#folder && !this.spare) await this.folders.sessions.removeTree(this.id).catch(ignore);
  }

  async #startReading(folder: Folder, stream: LogDuplex): Promise<void> {
    // A spare's reply log exists already.
    if (this.spare) this.#ring();
    else await this.#awaitReplyLog(folder);
    this.#sentAt = performance.now();
    this.expectAnswer();
    stream.startReading();
  }

  /** Lets a message that another is likely to follow, such as the goodbye, share a write with that one. */
  #batch(message: ClientMessage): void {
    const [stream, socket] = [this.#stream, this.#socket];
    if (!stream || !socket) return;
    const followsInput = performance.now() - this.#sentAt < HOLD_MS;
    if (message.type === 'leave' ? message.how === 'done' : message.type === 'input-end' && !followsInput)
      return stream.hold(HOLD_MS);
    // The callback of an empty write says that TLS has passed on all that came before it.
    if (stream.holding) setImmediate(() => socket.writable && socket.write(Buffer.alloc(0), () => stream.flush()));
  }

  #ring(): void {
    background(this.#ringer.ring().then((known) => known || this.#lost()));
  }

  #wasQuiet(): boolean {
    return performance.now() - this.#sentAt > RING_AFTER_MS;
  }

  #lost(): void {
    if (!this.#closing.signal.aborted) this.#stream?.destroy();
  }

  async #release(): Promise<void> {
    this.#closing.abort();
    this.#socket?.destroy();
    this.#stream?.destroy();
    await Promise.all([this.#stream?.released(), this.#ringer.close(), this.#folder?.close()]);
  }

  async #awaitReplyLog(folder: Folder): Promise<void> {
    const { signal } = this.#closing;
    const checkFileFrom = performance.now() + LISTING_MS;
    while (!signal.aborted) {
      const known = await withTimeout(IDLE_POLL_MS, this.#ringer.ring());
      // If the doorbell fails, the server still finds the session by listing, so after LISTING_MS look for its reply.
      // SMB caches a failed look-up: after one, wait for the file itself, even if the doorbell is answered.
      if (performance.now() < checkFileFrom ? known : await hasReply(folder)) return;
      if (known !== undefined) await sleep(EXPECTING_POLL_MS, signal);
    }
  }

  async #keepAlive(): Promise<void> {
    const { signal } = this.#closing;
    for (await sleep(KEEPALIVE_MS, signal); !signal.aborted; await sleep(KEEPALIVE_MS, signal)) {
      this.#channel?.send({ type: 'keepalive' });
      // Writes to a removed file can still succeed, so check that the server has not removed the session's folder.
      background(
        this.folders.sessions.child(this.id).then(
          (folder) => folder.close(),
          (error: unknown) => isGone(error) && this.#lost(),
        ),
      );
    }
  }
}

async function hasReply(folder: Folder): Promise<boolean> {
  const file = await folder.openFile(chunkName(REPLY_LOG, 0), constants.O_RDONLY).catch(ignore);
  const stats = file && (await onShare(() => file.stat()).catch(ignore));
  if (file) await closeHandle(file);
  return (stats?.size ?? 0) >= chunkSize(0);
}
