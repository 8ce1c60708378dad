// Reads jobs' output: from their logs on the share where that can be done, and otherwise through the server.
import type { ClientMessage, RelayedMessage } from '../../protocol/messages/messages.js';
import type { Ending } from '../../protocol/messages/ending.js';
import type { FoundJob, JobInfo, Method, OutputPosition, Params, Result } from '../../protocol/messages/requests.js';
import { OutputFollower, type FollowOptions } from '../../protocol/output/follower.js';
import type { OutputPiece } from '../../protocol/output/reader.js';
import { positionOfTail } from '../../protocol/output/tail.js';
import type { Folder } from '../../protocol/share/folder.js';
import type { Route } from './link.js';
import { outputWindow } from './pace.js';
import { RelayedOutput } from './relayed-output.js';

/** One reading of one job's output. The methods are those of `OutputFollower`. */
export interface OutputReading extends Pick<OutputFollower, 'writerIs' | 'expectOutput' | 'stop'> {
  /** Asks for the output ahead of `follow`, where that saves a trip. */
  ask(): void;
  follow(deliver: (piece: OutputPiece) => void | Promise<void>): Promise<Ending | undefined>;
}

export interface LogSource {
  open(info: JobInfo, key: Buffer, options: FollowOptions & { window?: number }): OutputReading;
  /** Where the last `lines` lines begin. */
  tail(job: FoundJob, lines: number): Promise<OutputPosition | undefined>;
}

export interface RelayHost {
  route(): Route | undefined;
  send(message: ClientMessage): void;
  request<M extends Method>(method: M, params: Params<M>): Promise<Result<M>>;
  /** Stops waiting for the request that has these parameters. */
  forget(params: unknown): void;
}

/** `jobs` gives `jobs/` on the share, which a reconnection replaces. */
export function logsOnShare(jobs: () => Folder): LogSource {
  return {
    open({ id }, key, options) {
      const follower = new OutputFollower(id, key, options);
      return {
        ask: () => {},
        follow: (deliver) => follower.follow(jobs(), deliver),
        writerIs: (state) => follower.writerIs(state),
        expectOutput: (ms) => follower.expectOutput(ms),
        stop: () => follower.stop(),
      };
    },
    tail: (job, lines) => positionOfTail(jobs(), job, lines),
  };
}

export class JobLogs implements LogSource {
  readonly #relays = new Map<number, RelayedOutput>();
  #nextRelay = 0;

  constructor(private readonly host: RelayHost) {}

  open(info: JobInfo, key: Buffer, options: FollowOptions & { window?: number }): OutputReading {
    const onShare = this.#onShare(info);
    if (onShare) return onShare.open(info, key, options);
    const relay = this.#nextRelay++;
    const window = options.window ?? outputWindow(this.host.route(), false);
    const params = { relay, job: info.id, from: options.from ?? { offset: 0, chunk: 0 }, follow: true, window };
    const output = new RelayedOutput(this.host, params, options.onDropped, () => this.#relays.delete(relay));
    this.#relays.set(relay, output);
    return output;
  }

  async tail(job: FoundJob, lines: number): Promise<OutputPosition | undefined> {
    const onShare = this.#onShare(job.info);
    return onShare ? onShare.tail(job, lines) : (await this.host.request('tail', { job: job.info.id, lines })).from;
  }

  receive(message: RelayedMessage, bytes: Buffer): void {
    this.#relays.get(message.relay)?.receive(message, bytes);
  }

  #onShare({ logOnServer }: JobInfo): LogSource | undefined {
    const jobs = logOnServer ? undefined : this.host.route()?.folders?.jobs;
    return jobs && logsOnShare(() => this.host.route()?.folders?.jobs ?? jobs);
  }
}
