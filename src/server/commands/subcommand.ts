import type { ServerOptions } from '../options.js';

export interface Invocation {
  dir: string;
  /** From the server's own flags and variables, which every subcommand takes. */
  options: ServerOptions;
  operands: string[];
  /** The subcommand's own flags, by their names in camel case. */
  flags: Record<string, string | true | undefined>;
}

/** What may follow DIR on the server's command line. */
export interface Subcommand {
  name: string;
  /** As commander spells them, such as `[KEY]`. */
  operands?: string;
  summary: string;
  /** Each as commander spells it, with its help. */
  flags?: Record<string, string>;
  /** Gives the exit status, or nothing for 0. */
  run(invocation: Invocation): Promise<number | void>;
}
