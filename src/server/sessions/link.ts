import type { SecureContext } from 'node:tls';
import { ignore, within } from '../../protocol/deadline.js';
import { chunkName, decodeRecord } from '../../protocol/log/record.js';
import { LogWriter } from '../../protocol/log/writer.js';
import { LogDuplex } from '../../protocol/session/log-duplex.js';
import { secure, type Secured } from '../../protocol/session/secure.js';
import { ATTENTION_MS } from '../../protocol/session/timing.js';
import { FileReader } from '../../protocol/share/file-reader.js';
import type { Folder } from '../../protocol/share/folder.js';
import { COMMAND_LOG, REPLY_LOG } from '../../protocol/share/layout.js';
import { PAGE } from '../../protocol/share/read-buffers.js';
import { Pacer } from '../../protocol/wake/pacer.js';

const HANDSHAKE_MS = 30_000;
const HANDSHAKE_STEP_MS = 20;
/** A client rings before it says anything that matters, so an idle session is only read for its keepalives. */
const IDLE_POLL_MS = 10_000;
const BUSY_POLL_MS = 1000;

/** The server's end of one folder under `sessions/`. */
export class Link {
  /** Until its key is known to be authorized, it is not worth a second of close polling. */
  admitted = false;
  /** Whether the client's silence matters to a job. */
  busy: () => boolean = () => true;
  readonly #pacer = new Pacer(() => (this.busy() ? BUSY_POLL_MS : IDLE_POLL_MS));
  readonly stream: LogDuplex;

  private constructor(
    readonly id: string,
    private readonly folder: Folder,
    writer: LogWriter,
  ) {
    this.stream = new LogDuplex(folder, writer, COMMAND_LOG, this.#pacer);
  }

  /** Resolves once the reply log exists, so that the client may look for it. */
  static async open(sessions: Folder, id: string, onTrouble: (error: unknown) => void): Promise<Link> {
    const folder = await sessions.child(id);
    try {
      return new Link(id, folder, await LogWriter.create(folder, REPLY_LOG, onTrouble));
    } catch (error) {
      await folder.close();
      throw error;
    }
  }

  /** Whether the folder begins as a client's does, which costs far less to find out than a handshake. */
  static async looksReal(sessions: Folder, id: string): Promise<boolean> {
    const folder = await sessions.child(id).catch(ignore);
    if (!folder) return false;
    const file = new FileReader(folder, chunkName(COMMAND_LOG, 0));
    const first = await file.read(0, PAGE, (page) => decodeRecord(0, page).kind).catch(ignore);
    await file.close().then(() => folder.close());
    return first === 'data';
  }

  async secure(context: SecureContext, silenceMs: number): Promise<Secured> {
    const handshake = secure(this.stream, 'server', context);
    this.#pacer.stir(HANDSHAKE_STEP_MS);
    this.stream.startReading();
    const secured = await within(Math.min(HANDSHAKE_MS, silenceMs), handshake);
    if (!secured) throw new Error('the client did not finish its handshake');
    return secured;
  }

  /** The client has rung or spoken, and may speak again without ringing. */
  attend(): void {
    this.#pacer.stir(this.admitted ? ATTENTION_MS : HANDSHAKE_STEP_MS);
  }

  async close(): Promise<void> {
    this.stream.destroy();
    await this.stream.released().catch(ignore);
    await this.folder.close();
  }
}
