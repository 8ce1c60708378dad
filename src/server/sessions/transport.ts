import { lstat } from 'node:fs/promises';
import type { SecureContext } from 'node:tls';
import { ignore, withTimeout } from '../../common/async.js';
import { chunkName, decodeRecord } from '../../protocol/log/record.js';
import { createChunk } from '../../protocol/log/upcoming-chunks.js';
import { LogWriter } from '../../protocol/log/writer.js';
import { LogDuplex } from '../../protocol/session/log-duplex.js';
import { secure, type Secured } from '../../protocol/session/secure.js';
import { ATTENTION_MS, AWAY_MS } from '../../protocol/session/timing.js';
import { FileReader } from '../../protocol/share/file-reader.js';
import type { Folder } from '../../protocol/share/folder.js';
import { COMMAND_LOG, MODES, REPLY_LOG, spareName } from '../../protocol/share/layout.js';
import { PAGE } from '../../protocol/share/calls.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';

const HANDSHAKE_MS = 30_000;
const HANDSHAKE_STEP_MS = 20;
/** A client rings before it says anything that matters, so an idle session is only read for its keepalives. */
const IDLE_POLL_MS = 10_000;
const BUSY_POLL_MS = 1000;

/** A client of 0.1.0 may wait for a reply log of exactly 64 KiB. So that is no longer than the client's own log. */
async function leastReplySize(session: Folder): Promise<number> {
  const { leastPolledSize } = session.filesystem;
  if (leastPolledSize === 0) return 0;
  const commands = await session.at(chunkName(COMMAND_LOG, 0), (path) => lstat(path)).catch(ignore);
  return Math.min(leastPolledSize, commands?.size ?? 0);
}

/** The server's end of one folder under `sessions/`. */
export class ServerTransport {
  /** Until then it is polled fast only briefly, or anyone could keep the server busy by ringing. */
  authorized = false;
  /** Whether the session follows a job, and so has to be polled more often. */
  busy: () => boolean = () => true;
  readonly byFiles = false;
  readonly awayMs = (): number => AWAY_MS;
  readonly #backoff = new PollBackoff(() => (this.busy() ? BUSY_POLL_MS : IDLE_POLL_MS));
  readonly stream: LogDuplex;

  private constructor(
    readonly id: string,
    private readonly folder: Folder,
    writer: LogWriter,
  ) {
    this.stream = new LogDuplex(folder, writer, COMMAND_LOG, this.#backoff);
  }

  /** Resolves once the reply log exists, so that the client may look for it. */
  static async open(sessions: Folder, id: string, onTrouble: (error: unknown) => void): Promise<ServerTransport> {
    const folder = await sessions.child(id);
    try {
      const first = await createChunk(folder, REPLY_LOG, 0, await leastReplySize(folder));
      return new ServerTransport(id, folder, LogWriter.adopt(folder, REPLY_LOG, first, onTrouble));
    } catch (error) {
      await folder.close();
      throw error;
    }
  }

  /** Makes the folder and both logs, for a client of the server's own user. */
  static async makeSpare(root: Folder, id: string, onTrouble: (error: unknown) => void): Promise<ServerTransport> {
    const folder = await root.makeChild(spareName(id), MODES.folder);
    try {
      await (await LogWriter.create(folder, COMMAND_LOG)).abandon();
      return new ServerTransport(id, folder, await LogWriter.create(folder, REPLY_LOG, onTrouble));
    } catch (error) {
      await folder.close();
      throw error;
    }
  }

  /** Whether the folder's command log begins with a valid record. This costs far less than a TLS handshake. */
  static async hasCommandLog(sessions: Folder, id: string): Promise<boolean> {
    const folder = await sessions.child(id).catch(ignore);
    if (!folder) return false;
    const file = new FileReader(folder, chunkName(COMMAND_LOG, 0));
    const first = await file.read(0, PAGE, (page) => decodeRecord(0, page).kind).catch(ignore);
    await file.close().then(() => folder.close());
    return first === 'data';
  }

  async secure(context: SecureContext, silenceMs: number): Promise<Secured> {
    const handshake = secure(this.stream, 'server', context);
    this.#backoff.markActive(HANDSHAKE_STEP_MS);
    this.stream.startReading();
    const secured = await withTimeout(Math.min(HANDSHAKE_MS, silenceMs), handshake);
    if (!secured) throw new Error('the client did not finish its handshake');
    return secured;
  }

  /** Polls fast for a while: a client that has just rung or written may write again without ringing. */
  markActive(): void {
    this.#backoff.markActive(this.authorized ? ATTENTION_MS : HANDSHAKE_STEP_MS);
  }

  async close(): Promise<void> {
    this.stream.destroy();
    await this.stream.released().catch(ignore);
    await this.folder.close();
  }
}
