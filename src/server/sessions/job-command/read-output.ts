// Reads a job's log for the command `job`, from which the share is hidden.
import { deferred, sleep } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import type { Params, Result } from '../../../protocol/messages/requests.js';
import { OutputFollower } from '../../../protocol/output/follower.js';
import { positionOfTail } from '../../../protocol/output/tail.js';
import type { Folder } from '../../../protocol/share/folder.js';
import type { Job } from '../../jobs/job.js';
import type { Watcher } from '../../jobs/watchers.js';

type Piece = Result<'read-output'>['pieces'][number];

const MOST_BYTES_AT_ONCE = 2 ** 20;
const MOST_PIECES_AHEAD = 1024;
/** Gathers small pieces, and so keeps a reader within its key's rate of requests. */
const GATHER_MS = 5;

export class OutputReading {
  readonly #pieces: Piece[] = [];
  readonly #stopping = new AbortController();
  readonly #failure: Promise<unknown>;
  #bytes = 0;
  #arrived = deferred();
  #taken = deferred();
  #isOver = false;

  constructor(jobs: Folder, job: Job, params: Params<'read-output'>) {
    const over = (): void => {
      this.#isOver = true;
      this.#arrived.resolve();
    };
    this.#failure = this.#read(jobs, job, params)
      .then(
        () => undefined,
        (error: unknown) => error,
      )
      .finally(over);
  }

  async next(): Promise<Piece[]> {
    if (!this.#isOver) await this.#arrived.promise.then(() => sleep(GATHER_MS));
    const pieces = this.#pieces.splice(0);
    this.#taken.resolve();
    [this.#bytes, this.#arrived, this.#taken] = [0, deferred(), deferred()];
    const failure = pieces.length === 0 && (await this.#failure);
    if (failure) throw failure;
    return pieces;
  }

  stop(): void {
    this.#stopping.abort();
    this.#taken.resolve();
  }

  async #add(piece: Piece, bytes = 0): Promise<void> {
    this.#pieces.push(piece);
    this.#arrived.resolve();
    const isFull = (this.#bytes += bytes) >= MOST_BYTES_AT_ONCE || this.#pieces.length >= MOST_PIECES_AHEAD;
    if (isFull && !this.#stopping.signal.aborted) await this.#taken.promise;
  }

  async #read(jobs: Folder, job: Job, { tail, follow }: Params<'read-output'>): Promise<void> {
    const { record } = job;
    const begun = deferred();
    let follower: OutputFollower | undefined;
    function update(): void {
      if (record.log !== 'none' || record.info.ending || !follow) begun.resolve();
      if (record.log === 'complete') follower?.writerIs('complete');
      else if (record.log === 'broken' || !follow) follower?.writerIs('gone');
    }
    const watcher: Watcher = { readWindow: undefined, update };
    this.#stopping.signal.addEventListener('abort', () => {
      begun.resolve();
      follower?.stop();
    });
    job.watchers.add(watcher);
    try {
      const from = tail === undefined ? undefined : await positionOfTail(jobs, record, tail);
      update();
      await begun.promise;
      if (record.log === 'none' || this.#stopping.signal.aborted) return;
      const onDropped = (droppedBytes: number): void => void this.#add({ droppedBytes });
      follower = new OutputFollower(record.info.id, Buffer.from(record.key, 'hex'), { from, onDropped });
      const isWhole = record.log === 'complete';
      update();
      const ending = await follower.follow(jobs, ({ stream, data }) =>
        this.#add({ stream, base64: data.toString('base64') }, data.length),
      );
      if (!ending && isWhole)
        throw new FakeCmdError(
          'failed',
          `the output of job ${record.info.id} stops short of its end: its files on the share were changed`,
        );
    } finally {
      job.watchers.delete(watcher);
    }
  }
}
