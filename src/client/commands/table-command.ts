import type { Options } from '../../protocol/command-line/options.js';
import type { Described } from '../../protocol/command-line/usage.js';
import type { Command } from '../../protocol/job/spec.js';
import type { Shell } from '../shell/shell.js';

export interface Call {
  shell: Shell;
  options: Options;
  operands: string[];
  /** What followed `--`. Always there for an entry that takes a command. */
  command: Command | undefined;
  /** The whole line. */
  text: string;
}

/** One row of the table that serves the prompt, the command line, completion and help. */
export interface TableCommand extends Described {
  /** The first version that has it. An older server is refused, unless `version_strict_off` was typed. */
  since: string;
  /** It works without a server. */
  local?: boolean;
  /** `command`: the text after `--` is for the server. `shell-words`: the whole line is, if it is one command. */
  takes?: 'command' | 'shell-words';
  /** What Tab offers for an operand. Remote paths, unless given. */
  completes?: 'commands' | 'folders' | 'jobs' | 'local-first';
  /** Gives the exit status, or nothing for 0. */
  run(call: Call): Promise<number | void> | number | void;
}
