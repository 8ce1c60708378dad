import { deferred } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { Spool } from '../../common/spool.js';
import type { Ending } from '../../protocol/messages/ending.js';
import type { RelayedMessage } from '../../protocol/messages/messages.js';
import type { Params } from '../../protocol/messages/requests.js';
import type { OutputPiece } from '../../protocol/output/reader.js';
import { ReceiveWindow, relayCost } from '../../protocol/session/credit-window.js';
import type { OutputReading, RelayHost } from './job-logs.js';

/** A job's output as the server sends it in the session. What its reader has yet to take waits in a spool. */
export class RelayedOutput implements OutputReading {
  readonly #spool = new Spool<{ stream: OutputPiece['stream']; end: number; dropped: number }>('keep-in-memory');
  readonly #window: ReceiveWindow;
  #outcome: { ending?: Ending; failure?: unknown } | undefined;
  #changed = deferred();
  #hasAsked = false;
  #stopped = false;

  /** `params.from` moves on with what arrives, so the request that is sent again after a reconnection resumes there. */
  constructor(
    private readonly host: RelayHost,
    private readonly params: Params<'relay'>,
    private readonly onDropped: ((bytes: number) => void) | undefined,
    private readonly onDone: () => void,
  ) {
    const { relay, window } = params;
    this.#window = new ReceiveWindow(
      window,
      (bytes) => this.#outcome ?? host.send({ type: 'relay-taken', relay, bytes }),
    );
  }

  ask(): void {
    if (this.#hasAsked || this.#stopped) return;
    this.#hasAsked = true;
    this.host.request('relay', this.params).then(
      (result) => this.#settle(result),
      (failure: unknown) => this.#settle({ failure }),
    );
  }

  /** Once it has been asked, the server knows this better. */
  writerIs(): void {
    if (!this.#hasAsked) this.params.follow = false;
  }

  /** The session is polled for as long as the request is open. */
  expectOutput(): void {}

  stop(): void {
    this.#stopped = true;
    this.#cancel({});
    this.#spool.clear();
    this.#changed.resolve();
  }

  receive({ stream, offset }: RelayedMessage, bytes: Buffer): void {
    const { from, job } = this.params;
    const [dropped, end] = [offset - from.offset, offset + bytes.length];
    try {
      if (dropped < 0 || (dropped > 0 && !this.onDropped))
        throw new FakeCmdError(
          'unreachable',
          `in the output of job ${job}, byte ${from.offset} is followed by byte ${offset}`,
        );
      this.#spool.add({ stream, end, dropped }, bytes);
    } catch (failure) {
      return this.#cancel({ failure });
    }
    this.params.from = { chunk: from.chunk, offset: end };
    this.#changed.resolve();
  }

  async follow(deliver: (piece: OutputPiece) => void | Promise<void>): Promise<Ending | undefined> {
    this.ask();
    while (!this.#stopped) {
      const next = this.#spool.take();
      if (next) {
        const { data, label } = next;
        const taken = this.#window.receive(relayCost(data));
        if (label.dropped > 0) this.onDropped?.(label.dropped);
        if (data.length > 0) await deliver({ stream: label.stream, data, end: label.end });
        taken();
      } else if (!this.#outcome) await (this.#changed = deferred()).promise;
      else if (this.#outcome.failure) throw this.#outcome.failure;
      else return this.#outcome.ending;
    }
    return undefined;
  }

  #cancel(outcome: { failure?: unknown }): void {
    if (this.#hasAsked && !this.#outcome) {
      this.host.forget(this.params);
      this.host.send({ type: 'relay-taken', relay: this.params.relay });
    }
    this.#settle(outcome);
  }

  #settle(outcome: { ending?: Ending; failure?: unknown }): void {
    this.#outcome ??= outcome;
    this.onDone();
    this.#changed.resolve();
  }
}
