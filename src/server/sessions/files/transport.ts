import type { SecureContext } from 'node:tls';
import { ignore, withTimeout } from '../../../common/async.js';
import { inboxOf } from '../../../protocol/files/layout.js';
import { Outbox } from '../../../protocol/files/outbox.js';
import { SegmentDuplex } from '../../../protocol/files/segment-duplex.js';
import type { FileStore } from '../../../protocol/files/store.js';
import { AWAY_MS } from '../../../protocol/files/timing.js';
import { secure, type Secured } from '../../../protocol/session/secure.js';
import type { NewTransport } from '../open-sessions.js';

const LAST_WRITES_MS = 5000;

/** The server's end of one session of whole files. */
export class FilesTransport implements NewTransport {
  readonly byFiles = true;
  authorized = false;
  busy: () => boolean = () => true;
  readonly stream: SegmentDuplex;

  constructor(
    readonly id: string,
    store: FileStore,
    readonly markActive: () => void,
    onTrouble: (error: unknown) => void,
  ) {
    this.stream = new SegmentDuplex(new Outbox(store, inboxOf(id), id, onTrouble));
  }

  awayMs(): number {
    return this.busy() ? AWAY_MS.busy : AWAY_MS.idle;
  }

  async secure(context: SecureContext, silenceMs: number): Promise<Secured> {
    const secured = await withTimeout(silenceMs, secure(this.stream, 'server', context));
    if (!secured) throw new Error('the client did not finish its handshake');
    return secured;
  }

  /** A client that is still there is sent what is left, and a last segment, at which it connects again. */
  async close(): Promise<void> {
    const { stream } = this;
    if (!stream.hasEnded) await withTimeout(LAST_WRITES_MS, stream.outbox.end().catch(ignore));
    stream.destroy();
    await stream.outbox.abandon();
  }
}
