import type { JobUpdate } from '../../protocol/messages/messages.js';
import type { OutputFlow, OutputName } from '../runners/types.js';

/** Offsets in a job's output: how far a client has read, and where the job pauses to wait for that client. */
export interface ReadWindow {
  shown: number;
  limit: number;
}

/** A client that follows a job. It has a window only while the job is in its foreground. */
export interface Watcher {
  readonly readWindow: ReadWindow | undefined;
  update(update: JobUpdate): void;
  /** Each piece of output of a command that runs in this process. */
  output?(stream: OutputName, data: Buffer): void;
  /** A Ctrl-C in its input has become this press of the ladder, or with 0 a key. */
  interrupted?(press: number): void;
  /** The command has ended, and its log is still being finished. An `update` follows that. */
  ended?(): void;
}

/** The job waits for its slowest reader. With none, a pipe waits for one, and any other job runs freely. */
export function outputFlow(watchers: Set<Watcher>, isPipe: boolean, keepOutput: number): OutputFlow {
  const windows = [...watchers].flatMap(({ readWindow }) => readWindow ?? []);
  if (windows.length === 0) return isPipe ? { limit: 0, unreadFrom: 0 } : { keep: keepOutput };
  return {
    keep: isPipe ? 0 : keepOutput,
    limit: Math.min(...windows.map(({ limit }) => limit)),
    unreadFrom: Math.min(...windows.map(({ shown }) => shown)),
  };
}
