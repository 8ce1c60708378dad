import type { Readable } from 'node:stream';
import { ignore } from '../../protocol/deadline.js';
import type { Ending } from '../../protocol/job/ending.js';
import type { OutputWriter } from '../../protocol/job/output-writer.js';
import type { Contained } from '../sandbox/types.js';

/** How far a command may be ahead of the share. */
const BACKLOG_BYTES = 4 * 2 ** 20;

/** Carries a command's output into its log, and pauses the command when the share or its reader is behind. */
export class Recording {
  /** Resolves when the command has ended and its last byte has been handed to the log. */
  readonly ended: Promise<Ending>;
  readonly #streams: Readable[];
  #limit = Infinity;
  #exited = false;
  #draining = false;
  #discarding: boolean;

  constructor(
    command: Contained,
    private readonly output: OutputWriter,
    discard: boolean,
    /** The log can't be written, for good. */
    private readonly onBroken: (error: unknown) => void,
  ) {
    this.#discarding = discard;
    this.#streams = command.stderr ? [command.stdout, command.stderr] : [command.stdout];
    const drained = this.#streams.map((stream, index) => this.#record(stream, index === 0 ? 'stdout' : 'stderr'));
    this.ended = command.ended.then(async (ending) => {
      // What is left is no more than the pipes hold, and the job should not stay "running" for a reader's sake.
      this.#exited = true;
      this.#regulate();
      await Promise.all(drained);
      return ending;
    });
  }

  /** Pauses the command once its output has reached this offset. */
  holdAt(limit: number): void {
    this.#limit = limit;
    this.#regulate();
  }

  discard(): void {
    this.#discarding = true;
    this.#regulate();
  }

  #record(stream: Readable, name: 'stdout' | 'stderr'): Promise<void> {
    stream.on('error', ignore).on('data', (data: Buffer) => {
      if (this.#discarding) return;
      this.output.write(name, data);
      this.#drain();
      this.#regulate();
    });
    return new Promise((resolve) =>
      stream.destroyed ? resolve() : stream.once('end', resolve).once('close', resolve),
    );
  }

  #drain(): void {
    if (this.#draining) return;
    this.#draining = true;
    this.output.log.drain(BACKLOG_BYTES / 2).then(
      () => {
        this.#draining = false;
        this.#regulate();
      },
      (error: unknown) => {
        this.discard();
        this.onBroken(error);
      },
    );
  }

  #regulate(): void {
    const backlogged = this.output.log.backlog > BACKLOG_BYTES;
    if (backlogged) this.#drain();
    const hold = (backlogged || this.output.offset >= this.#limit) && !this.#exited && !this.#discarding;
    for (const stream of this.#streams) {
      if (hold) stream.pause();
      else stream.resume();
    }
  }
}
