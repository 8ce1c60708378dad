import type { Ending } from '../../protocol/job/ending.js';
import { printableLines } from '../../protocol/printable.js';

export type Stream = 'stdout' | 'stderr';

/** Ctrl-C, and Ctrl-Z or its like. */
export type Control = 'interrupt' | 'detach';

export type Failure = Pick<Ending, 'status' | 'signal'>;

/** Undoes whatever returned it. */
export type Release = () => void;

/** The user's end of the client: plain streams and signals, or a terminal whose keys the client reads itself. */
export interface Front {
  /** Output, byte for byte. Resolves once it is written, and rejects with `OutputFailed`. */
  write(stream: Stream, data: Buffer | string): Promise<void>;
  /** One of the client's own messages. */
  say(message: string): void;
  /** What is being waited for, if anything. */
  showStatus(status: string | undefined): void;
  /** Undoes what a command that has ended did to the screen. */
  tidy?(): void;
  /** Shows a failed command's status. */
  showFailure?(failure: Failure): void;
  /** Reports control keys, while nothing else reads the keyboard. */
  watch(onControl: (control: Control) => void): Release;
}

export function ownMessage(message: string): string {
  return `fake-cmd-client: ${printableLines(message)}\n`;
}
