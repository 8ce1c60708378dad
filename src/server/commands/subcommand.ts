import type { Options } from '../../protocol/command-line/options.js';
import type { Described } from '../../protocol/command-line/usage.js';
import type { ServerOptions } from '../options.js';

export interface Invocation {
  dir: string;
  /** From the server's own flags and variables, which every subcommand takes. */
  options: ServerOptions;
  operands: string[];
  flags: Options;
}

/** What may follow DIR on the server's command line. */
export interface Subcommand extends Described {
  /** Gives the exit status, or nothing for 0. */
  run(invocation: Invocation): Promise<number | void>;
}
