import { constants } from 'node:fs';
import type { SecureContext, TLSSocket } from 'node:tls';
import { ignore, pause, within } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { chunkName, chunkSize } from '../../protocol/log/record.js';
import { LogWriter } from '../../protocol/log/writer.js';
import { Channel, type ChannelListener } from '../../protocol/messages/channel.js';
import { ServerMessageSchema, type ClientMessage, type ServerMessage } from '../../protocol/messages/messages.js';
import { LogDuplex } from '../../protocol/session/log-duplex.js';
import { secure } from '../../protocol/session/secure.js';
import { KEEPALIVE_MS, LISTING_MS, RING_AFTER_MS } from '../../protocol/session/timing.js';
import { onShare } from '../../protocol/share/calls.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { COMMAND_LOG, MODES, REPLY_LOG, newId } from '../../protocol/share/layout.js';
import { Pacer } from '../../protocol/wake/pacer.js';
import type { ServerFolders } from './discovery.js';
import { Ringer } from './ringer.js';
import { checkServer } from './trust.js';

const EXPECTING_POLL_MS = 100;
const IDLE_POLL_MS = 1000;
const ANSWER_LIKELY_MS = 50;
const GOODBYE_MS = 1000;

export interface WireListener extends ChannelListener<ServerMessage> {
  /** Whether somebody is waiting for the server to say something. */
  expecting(): boolean;
  /** A write is waiting for the share. */
  trouble(error: unknown): void;
}

/** The client's end of one folder under `sessions/`. A connection has a new one for each server that it meets. */
export class Wire {
  readonly id = newId();
  readonly #pacer: Pacer;
  readonly #ringer: Ringer;
  readonly #closing = new AbortController();
  #folder: Folder | undefined;
  #stream: LogDuplex | undefined;
  #socket: TLSSocket | undefined;
  #channel: Channel<ServerMessage, ClientMessage> | undefined;
  #spokeAt = -Infinity;

  constructor(
    readonly folders: ServerFolders,
    private readonly listener: WireListener,
  ) {
    this.#pacer = new Pacer(() => (listener.expecting() || !this.#channel ? EXPECTING_POLL_MS : IDLE_POLL_MS));
    this.#ringer = new Ringer(folders.root, this.id);
  }

  /** Waits for as long as the server doesn't answer. */
  async open(context: SecureContext): Promise<void> {
    try {
      const folder = (this.#folder = await this.folders.sessions.makeChild(this.id, MODES.session));
      await checkServer(this.folders, folder);
      const writer = await LogWriter.create(folder, COMMAND_LOG, this.listener.trouble);
      const stream = (this.#stream = new LogDuplex(folder, writer, REPLY_LOG, this.#pacer));
      this.#closing.signal.throwIfAborted();
      const [{ socket, peerKey }] = await Promise.all([
        secure(stream, 'client', context),
        this.#readOnceAnswered(folder, stream),
      ]);
      if (peerKey !== this.folders.server.publicKey) {
        throw new FakeCmdError(
          'unreachable',
          `something other than the server of ${this.folders.dir} answered\nSomeone else can write there. Use a folder that is yours alone.`,
        );
      }
      this.#socket = socket;
      this.#channel = new Channel(socket, ServerMessageSchema, this.listener);
      void this.#keepAlive();
    } catch (error) {
      await this.abandon();
      throw error;
    }
  }

  send(message: ClientMessage, bytes?: Buffer): void {
    this.#channel?.send(message, bytes);
    if (this.#wasQuiet()) void this.#ringer.ring().then((known) => known || this.#lost());
    this.#spokeAt = performance.now();
  }

  /** Polls closely for a while. */
  expectAnswer(): void {
    this.#pacer.stir(ANSWER_LIKELY_MS);
  }

  /** Says goodbye, if the share lets it. The server removes the folder. */
  async close(): Promise<void> {
    const stream = this.#stream;
    if (stream && this.#socket && !stream.destroyed) {
      this.#channel?.send({ type: 'goodbye' });
      this.#socket.end();
      const written = new Promise((resolve) => stream.once('finish', resolve).once('close', resolve));
      await within(GOODBYE_MS, Promise.all([written, this.#wasQuiet() && this.#ringer.ringOnce()]));
    }
    void this.#release();
  }

  /** For a wire that no server will clear away. */
  async abandon(): Promise<void> {
    await this.#release();
    if (this.#folder) await this.folders.sessions.removeTree(this.id).catch(ignore);
  }

  #wasQuiet(): boolean {
    return performance.now() - this.#spokeAt > RING_AFTER_MS;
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

  async #readOnceAnswered(folder: Folder, stream: LogDuplex): Promise<void> {
    const { signal } = this.#closing;
    const lookFrom = performance.now() + LISTING_MS;
    while (!signal.aborted) {
      const known = await within(IDLE_POLL_MS, this.#ringer.ring());
      // With the doorbell jammed, the server still finds the session by listing. But a host remembers what an early
      // look found, so from the first look on, the doorbell's word is not enough.
      if (performance.now() < lookFrom ? known : await hasReply(folder)) {
        this.#spokeAt = performance.now();
        this.expectAnswer();
        return stream.startReading();
      }
      if (known !== undefined) await pause(EXPECTING_POLL_MS, signal);
    }
  }

  async #keepAlive(): Promise<void> {
    const { signal } = this.#closing;
    for (await pause(KEEPALIVE_MS, signal); !signal.aborted; await pause(KEEPALIVE_MS, signal)) {
      this.#channel?.send({ type: 'keepalive' });
      // Writing to a file that the server has removed need not fail.
      void this.folders.sessions.child(this.id).then(
        (folder) => folder.close(),
        (error: unknown) => isGone(error) && this.#lost(),
      );
    }
  }
}

async function hasReply(folder: Folder): Promise<boolean> {
  const file = await folder.openFile(chunkName(REPLY_LOG, 0), constants.O_RDONLY).catch(ignore);
  const stats = file && (await onShare(() => file.stat()).catch(ignore));
  if (file) await closeHandle(file);
  return stats?.size === chunkSize(0);
}
