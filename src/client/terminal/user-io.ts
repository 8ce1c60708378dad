import type { Ending } from '../../protocol/messages/ending.js';
import { printableLines } from '../../common/printable.js';
import { ignore } from '../../common/async.js';

export const STREAMS = ['stdout', 'stderr'] as const;
export type Stream = (typeof STREAMS)[number];

/** Ctrl-C, and Ctrl-Z or its like. */
export type Control = 'interrupt' | 'detach';

export type Failure = Pick<Ending, 'status' | 'signal'>;

/** Undoes whatever returned it. */
export type Release = () => void;

/** The user's end of the client: plain streams and signals, or a terminal whose keys the client reads itself. */
export interface UserIo {
  /** What is written gets a label or goes into JSON, so it is plain even if stdout is a terminal. */
  readonly isCaptured?: boolean;
  /** Output, byte for byte. Resolves once it is written, and rejects with `OutputFailed`. */
  write(stream: Stream, data: Buffer | string): Promise<void>;
  /** One of the client's own messages. */
  say(message: string): void;
  /** What is being waited for, if anything. */
  showStatus(status: string | undefined): void;
  /** Undoes what a command that has ended did to the screen. */
  restoreScreen?(): void;
  /** Shows a failed command's status. */
  showFailure?(failure: Failure): void;
  /** Reports control keys, while nothing else reads the keyboard. */
  watch(onControl: (control: Control) => void): Release;
}

export function ownMessage(message: string): string {
  return `fake-cmd-client: ${printableLines(message)}\n`;
}

/** The client's own stdout or stderr takes no more. */
export class OutputFailed extends Error {}

/** The `UserIo` for pipes and scripts. It writes no escape codes, and leaves Ctrl-Z to the local shell. */
export class PlainIo implements UserIo {
  #said: Promise<void> = Promise.resolve();
  #status: string | undefined;

  constructor() {
    // Each write's callback reports its failure. Without a listener, the `error` event would also crash the process.
    for (const stream of STREAMS) process[stream].on('error', ignore);
  }

  write(stream: Stream, data: Buffer | string): Promise<void> {
    return new Promise((resolve, reject) => {
      process[stream].write(data, (cause) => {
        if (cause) reject(new OutputFailed(`cannot write to ${stream}`, { cause }));
        else resolve();
      });
    });
  }

  say(message: string): void {
    this.#said = this.write('stderr', ownMessage(message)).catch(ignore);
  }

  showStatus(status: string | undefined): void {
    if (status !== undefined && status !== this.#status) this.say(status);
    this.#status = status;
  }

  watch(onControl: (control: Control) => void): Release {
    const interrupt = (): void => onControl('interrupt');
    process.on('SIGINT', interrupt);
    return () => process.off('SIGINT', interrupt);
  }

  /** Resolves once every message is out. */
  async close(): Promise<void> {
    await this.#said;
    for (const stream of STREAMS) process[stream].off('error', ignore);
  }
}
