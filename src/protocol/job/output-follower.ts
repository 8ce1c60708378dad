import { ignore, pause } from '../deadline.js';
import { FakeCmdError, errorCode, errorMessage } from '../errors.js';
import type { OutputPlace } from '../messages/requests.js';
import { isGone } from '../share/filesystem.js';
import type { Folder } from '../share/folder.js';
import { persist } from '../share/persist.js';
import { Pacer } from '../wake/pacer.js';
import type { Ending } from './ending.js';
import { OutputReader, type OutputBatch, type OutputPiece } from './output-reader.js';

const SLOWEST_POLL_MS = 100;

/** sshfs shows a folder as it was up to 20 s ago. */
const LISTING_PATIENCE_MS = 25_000;
const LISTING_RETRY_MS = 500;

export interface FollowOptions {
  from?: OutputPlace;
  /** Told of output that is no longer kept, before what follows it. Without this, a gap is an error. */
  onDropped?(bytes: number): void;
}

/** Reads one job's log from the share as it grows. It needs no server. */
export class OutputFollower {
  readonly #pacer = new Pacer(() => SLOWEST_POLL_MS);
  readonly #stopping = new AbortController();
  #writer: 'writing' | 'complete' | 'gone' = 'writing';

  constructor(
    private readonly job: string,
    private readonly key: Buffer,
    private readonly options: FollowOptions = {},
  ) {}

  /** Says that the log has its last record, or will never get one. */
  writerIs(state: 'complete' | 'gone'): void {
    if (this.#writer !== 'complete') this.#writer = state;
    this.#pacer.stir();
  }

  /** Output is likely for `ms`. Where change events come, a poll now would only hold up the key that is being sent. */
  expectOutput(ms: number): void {
    if (!this.#pacer.hinted) this.#pacer.stir(ms);
  }

  stop(): void {
    this.#stopping.abort();
    this.#pacer.wake();
  }

  /** Resolves with the log's ending, or with undefined when it was stopped or all that there will be was read. */
  async follow(jobs: Folder, deliver: (piece: OutputPiece) => void | Promise<void>): Promise<Ending | undefined> {
    const folder = await this.#fromShare(() => jobs.child(this.job));
    const reader = new OutputReader(folder, this.key, this.#pacer.wake, this.options.from);
    this.#pacer.stir();
    try {
      return await this.#readAll(reader, deliver);
    } finally {
      void reader.close().then(() => folder.close());
    }
  }

  async #readAll(
    reader: OutputReader,
    deliver: (piece: OutputPiece) => void | Promise<void>,
  ): Promise<Ending | undefined> {
    const { signal } = this.#stopping;
    let ahead: Promise<OutputBatch> | undefined;
    while (!signal.aborted) {
      const writer = ahead ? 'writing' : this.#writer;
      if (writer === 'complete') reader.expectEnd();
      const batch = await (ahead ?? this.#fromShare(() => this.#poll(reader)));
      // The share is read while the last batch is being shown.
      ahead = batch.more && !batch.ending ? this.#fromShare(() => this.#poll(reader)) : undefined;
      ahead?.catch(ignore);
      if (batch.dropped > 0) this.options.onDropped?.(batch.dropped);
      for (const piece of batch.pieces) if (!signal.aborted) await deliver(piece);
      if (batch.ending) return batch.ending;
      if (batch.pieces.length > 0) this.#pacer.stir();
      if (batch.more) continue;
      if (writer === 'gone') break;
      await this.#pacer.pause(reader.hinted);
    }
    return undefined;
  }

  async #poll(reader: OutputReader): Promise<OutputBatch> {
    for (let until: number | undefined; ;) {
      try {
        return await reader.poll();
      } catch (error) {
        until ??= performance.now() + LISTING_PATIENCE_MS;
        if (!isGone(error) || !this.options.onDropped || this.#stopping.signal.aborted) throw error;
        if (await reader.skipToKept()) continue;
        if (this.#writer !== 'writing' || performance.now() > until) throw error;
        await pause(LISTING_RETRY_MS, this.#stopping.signal);
      }
    }
  }

  #fromShare<T>(read: () => Promise<T>): Promise<T> {
    return persist(read, { signal: this.#stopping.signal }).catch((error: unknown) => {
      if (['EFTYPE', 'ELOOP', 'ENOTDIR', 'EINVAL'].includes(errorCode(error) ?? ''))
        throw new FakeCmdError(
          'unreachable',
          `the output of job ${this.job} was replaced on the share: ${errorMessage(error)}`,
        );
      throw isGone(error)
        ? new FakeCmdError('unreachable', `the output of job ${this.job} has been removed from the share`)
        : error;
    });
  }
}
