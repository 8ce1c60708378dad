// Sends a job's output in the session, for a client that can't read its log.
import { deferred } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import type { ServerMessage } from '../../protocol/messages/messages.js';
import type { Params, Result } from '../../protocol/messages/requests.js';
import { OutputFollower } from '../../protocol/output/follower.js';
import type { OutputPiece } from '../../protocol/output/reader.js';
import { SendWindow, relayCost } from '../../protocol/session/credit-window.js';
import { SERVER_LIMITS } from '../access/server-limits.js';
import type { Job } from '../jobs/job.js';
import type { Watcher } from '../jobs/watchers.js';

type Send = (message: ServerMessage, bytes?: Buffer) => void;
type Congestion = () => Promise<void> | undefined;

/** Reads one job's log for one request. */
class Relay implements Watcher {
  /** A relay never slows its job. Its client's attachment does that. */
  readonly readWindow = undefined;
  readonly #window: SendWindow;
  readonly #begun = deferred();
  #credited = deferred();
  #job: Job | undefined;
  #follower: OutputFollower | undefined;
  #stopped = false;

  constructor(
    private readonly params: Params<'relay'>,
    private readonly send: Send,
    private readonly congestion: Congestion,
  ) {
    this.#window = new SendWindow(params.window, () => this.#credited.resolve());
  }

  /** Undefined if it was stopped before the end. */
  async run(job: Job): Promise<Result<'relay'> | undefined> {
    const { record } = (this.#job = job);
    const { relay, from } = this.params;
    job.watchers.add(this);
    try {
      this.update();
      await this.#begun.promise;
      if (this.#stopped) return undefined;
      if (record.unread || (record.log === 'none' && from.offset > 0))
        throw new FakeCmdError('unreachable', `the output of job ${job.info.id} has been removed`);
      if (record.log === 'none') return {};
      let offset = from.offset;
      const onDropped = (bytes: number): void =>
        this.send({ type: 'relayed', relay, stream: 'stdout', offset: (offset += bytes) });
      this.#follower = new OutputFollower(job.info.id, Buffer.from(record.key, 'hex'), { from, onDropped });
      this.update();
      const ending = await this.#follower.follow(job.logs, (piece) => {
        offset = piece.end;
        return this.#deliver(piece);
      });
      return this.#stopped ? undefined : { ending };
    } finally {
      job.watchers.delete(this);
    }
  }

  update(): void {
    if (!this.#job) return;
    const { log, info } = this.#job.record;
    if (log !== 'none' || info.ending || !this.params.follow) this.#begun.resolve();
    if (log === 'complete') this.#follower?.writerIs('complete');
    else if (log === 'broken' || !this.params.follow) this.#follower?.writerIs('gone');
  }

  /** After a reconnection, a client also grants what the last server had sent. */
  grant(bytes: number): void {
    this.#window.grant(Math.min(bytes, this.params.window - this.#window.credit));
  }

  stop(): void {
    this.#stopped = true;
    this.#follower?.stop();
    this.#begun.resolve();
    this.#credited.resolve();
  }

  async #deliver({ stream, data, end }: OutputPiece): Promise<void> {
    this.send({ type: 'relayed', relay: this.params.relay, stream, offset: end - data.length }, data);
    if (!this.#window.spend(relayCost(data)) && !this.#stopped) await (this.#credited = deferred()).promise;
    await this.congestion();
  }
}

/** One session's relays. */
export class Relays {
  readonly #open = new Map<number, { relay: Relay; done: Promise<unknown> }>();

  constructor(
    private readonly send: Send,
    private readonly congestion: Congestion,
  ) {}

  /** Resolves once those that are open now have ended. */
  get finished(): Promise<unknown> {
    return Promise.allSettled([...this.#open.values()].map(({ done }) => done));
  }

  /** Resolves with undefined if it was stopped before the end. */
  async run(params: Params<'relay'>, findJob: () => Promise<Job>): Promise<Result<'relay'> | undefined> {
    if (this.#open.has(params.relay)) throw new FakeCmdError('refused', `the relay ${params.relay} is open already`);
    if (this.#open.size >= SERVER_LIMITS.relaysPerSession)
      throw new FakeCmdError(
        'refused',
        `a session can read ${SERVER_LIMITS.relaysPerSession} jobs at once, and no more`,
      );
    const relay = new Relay(params, this.send, this.congestion);
    const done = findJob().then((job) => relay.run(job));
    this.#open.set(params.relay, { relay, done });
    return done.finally(() => this.#open.delete(params.relay));
  }

  /** Without `bytes`, the client wants no more. */
  taken(id: number, bytes: number | undefined): void {
    const relay = this.#open.get(id)?.relay;
    if (bytes === undefined) relay?.stop();
    else relay?.grant(bytes);
  }

  stopAll(): void {
    for (const { relay } of this.#open.values()) relay.stop();
  }
}
