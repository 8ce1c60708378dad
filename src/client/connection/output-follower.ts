import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import type { Ending } from '../../protocol/job/ending.js';
import { OutputReader, type OutputBatch, type OutputPiece } from '../../protocol/job/output-reader.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { persist } from '../../protocol/share/persist.js';
import { Pacer } from '../../protocol/wake/pacer.js';

const SLOWEST_POLL_MS = 100;

/** Reads one job's log from the share as it grows. It needs no server. */
export class OutputFollower {
  readonly pacer = new Pacer(() => SLOWEST_POLL_MS);
  readonly #stopping = new AbortController();
  #writer: 'writing' | 'complete' | 'gone' = 'writing';

  constructor(
    private readonly job: string,
    private readonly key: Buffer,
  ) {}

  /** Says that the log has its last record, or will never get one. */
  writerIs(state: 'complete' | 'gone'): void {
    if (this.#writer !== 'complete') this.#writer = state;
    this.pacer.stir();
  }

  stop(): void {
    this.#stopping.abort();
    this.pacer.wake();
  }

  /** Resolves with the log's ending, or with undefined when it was stopped or all that there will be was read. */
  async follow(jobs: Folder, deliver: (piece: OutputPiece) => void | Promise<void>): Promise<Ending | undefined> {
    const folder = await this.#fromShare(() => jobs.child(this.job));
    const reader = new OutputReader(folder, this.key, this.pacer.wake);
    this.pacer.stir();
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
      const batch = await (ahead ?? this.#fromShare(() => reader.poll()));
      // The share is read while the last batch is being shown.
      ahead = batch.more && !batch.ending ? this.#fromShare(() => reader.poll()) : undefined;
      ahead?.catch(ignore);
      for (const piece of batch.pieces) if (!signal.aborted) await deliver(piece);
      if (batch.ending) return batch.ending;
      if (batch.pieces.length > 0) this.pacer.stir();
      if (batch.more) continue;
      if (writer === 'gone') break;
      await this.pacer.pause(reader.hinted);
    }
    return undefined;
  }

  #fromShare<T>(read: () => Promise<T>): Promise<T> {
    return persist(read, { signal: this.#stopping.signal }).catch((error: unknown) => {
      throw isGone(error)
        ? new FakeCmdError('unreachable', `the output of job ${this.job} has been removed from the share`)
        : error;
    });
  }
}
