import { Writable } from 'node:stream';
import { free } from '../../protocol/heap.js';
import type { JobSpec, TerminalSize } from '../../protocol/job/spec.js';
import type { RemoteJob } from '../connection/remote-job.js';
import type { Control, Front, Release } from '../shell/front.js';

export interface Feed {
  job: RemoteJob;
  /** The command's input, in UTF-8. */
  input: Writable;
  killDisabled: boolean;
  onControl(control: Control): void;
}

/** Carries what the user types to a command, until it is released. */
export type Feeder = (feed: Feed) => Release;

const MAX_SIDE = 2000;

/** The size of the user's screen, or the usual one if there is none. */
export function screenSize(): TerminalSize {
  const { columns, rows } = process.stdout.isTTY ? process.stdout : process.stderr;
  return { columns: Math.min(columns || 80, MAX_SIDE), rows: Math.min(rows || 24, MAX_SIDE) };
}

export function terminalLikeOurs(echo: boolean): JobSpec['terminal'] {
  return { ...screenSize(), term: process.env['TERM'] || 'xterm', echo };
}

export function feedNothing(front: Front): Feeder {
  return ({ job, input, onControl }) => {
    if (job.info.terminal) input.end();
    return front.watch(onControl);
  };
}

/** Passes pieces on, and frees each once `input` has taken it. */
function freeing(input: Writable): Writable {
  return new Writable({
    write: (piece: Buffer, _encoding, done) =>
      input.write(piece, () => {
        free(piece);
        done();
      }),
    final: (done) => input.end(done),
  });
}

export function feedStdin(front: Front): Feeder {
  return ({ input: sink, onControl }) => {
    const input = freeing(sink);
    const fail = (error: Error): void => {
      front.say(`cannot read stdin: ${error.message}`);
      input.end();
    };
    process.stdin.on('error', fail).pipe(input);
    const release = front.watch(onControl);
    return () => {
      release();
      process.stdin.unpipe(input).pause();
    };
  };
}
