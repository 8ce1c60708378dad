import type { Writable } from 'node:stream';
import type { JobSpec, TerminalSize } from '../../protocol/messages/spec.js';
import type { TerminalModes } from '../../protocol/messages/terminal-modes.js';
import type { RemoteJob } from '../connection/remote-job.js';
import type { Control, UserIo, Release } from '../terminal/user-io.js';

export interface InputTarget {
  job: RemoteJob;
  /** The command's input, in UTF-8. */
  input: Writable;
  killDisabled: boolean;
  onControl(control: Control): void;
}

/** Carries what the user types to a command, until it is released. */
export type InputSource = (target: InputTarget) => Release;

const MAX_SIDE = 2000;

/** The size of the user's screen, or 80 by 24 if there is none. */
export function screenSize(): TerminalSize {
  const { columns, rows } = process.stdout.isTTY ? process.stdout : process.stderr;
  return { columns: Math.min(columns || 80, MAX_SIDE), rows: Math.min(rows || 24, MAX_SIDE) };
}

export function terminalLikeOurs(echo: boolean, modes: TerminalModes | undefined): NonNullable<JobSpec['terminal']> {
  return { ...screenSize(), term: process.env['TERM'] || 'xterm', echo, modes };
}

export function closedInput(io: UserIo): InputSource {
  return ({ job, input, onControl }) => {
    if (job.info.terminal) input.end();
    return io.watch(onControl);
  };
}

export function stdinInput(io: UserIo): InputSource {
  return ({ input, onControl }) => {
    const fail = (error: Error): void => {
      io.say(`cannot read stdin: ${error.message}`);
      input.end();
    };
    process.stdin.on('error', fail).pipe(input);
    const release = io.watch(onControl);
    return () => {
      release();
      process.stdin.unpipe(input).pause();
    };
  };
}
