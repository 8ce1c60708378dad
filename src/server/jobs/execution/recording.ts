import type { Readable } from 'node:stream';
import { ignore } from '../../../protocol/deadline.js';
import { free } from '../../../protocol/heap.js';
import type { Ending } from '../../../protocol/job/ending.js';
import type { OutputWriter } from '../../../protocol/job/output-writer.js';
import type { Contained } from '../../sandbox/types.js';
import type { ScreenModel } from './screen.js';
import type { Pace } from './types.js';

/** How far a command may be ahead of the share. */
const BACKLOG_BYTES = 4 * 2 ** 20;

export interface RecordingOptions {
  discard: boolean;
  /** For a terminal that may be attached to. */
  screen: ScreenModel | undefined;
  /** The log can't be written, for good. */
  onBroken(error: unknown): void;
}

/** Carries a command's output into its log, and pauses the command when the share or its reader is behind. */
export class Recording {
  /** Resolves when the command has ended and its last byte has been handed to the log. */
  readonly ended: Promise<Ending>;
  readonly #streams: Readable[];
  #pace: Pace = {};
  #exited = false;
  #draining = false;
  #discarding: boolean;

  constructor(
    command: Contained,
    private readonly output: OutputWriter,
    private readonly options: RecordingOptions,
  ) {
    this.#discarding = options.discard;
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

  pace(pace: Pace): void {
    this.#pace = pace;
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
      if (this.options.screen) this.options.screen.write(data, this.output.place, () => this.#regulate());
      else free(data);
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
        this.options.onBroken(error);
      },
    );
  }

  #regulate(): void {
    const { limit = Infinity, unreadFrom = Infinity, keep = Infinity } = this.#pace;
    this.output.dropBefore(Math.min(unreadFrom, this.output.offset - keep));
    const backlogged = this.output.log.backlog > BACKLOG_BYTES;
    if (backlogged) this.#drain();
    const behind = backlogged || this.output.offset >= limit || this.options.screen?.behind;
    const hold = behind && !this.#exited && !this.#discarding;
    for (const stream of this.#streams) {
      if (hold) stream.pause();
      else stream.resume();
    }
  }
}
