import type { CommandSyntax } from '../../common/command-line.js';
import type { Command } from '../../protocol/messages/spec.js';
import type { Shell } from '../foreground/shell.js';

/** `Options` has the values of the command's own options, each under its name in camelCase. */
export interface Call<Options = object> {
  shell: Shell;
  options: { json?: boolean } & Options;
  operands: string[];
  /** What followed `--`. Always there for an entry that takes a command. */
  command: Command | undefined;
  /** The whole line. */
  text: string;
}

/** One row of the table that serves the prompt, the command line, completion and help. */
export interface TableCommand extends CommandSyntax {
  /** The first version that has it. An older server is refused, unless `version_strict_off` was typed. */
  since: string;
  /** It works without a server. */
  local?: boolean;
  /** Every server has it, and it has work to do while it connects. */
  connectsItself?: boolean;
  /** Without a shell session, its name is a remote program's, as it was in version 0.1.0. */
  promptOnly?: boolean;
  /** On the command line, DIR may be left out before it. */
  needsNoFolder?: boolean;
  /** `command`: the text after `--` is for the server. `shell-words`: the whole line is, if it is one command. */
  takes?: 'command' | 'shell-words';
  /** Its operands include paths of this host, which on Windows have backslashes. */
  takesLocalPaths?: boolean;
  /** What Tab offers for an operand. Remote paths, unless given. */
  completes?: 'commands' | 'folders' | 'jobs' | 'local-first' | 'names';
  /** Gives the exit status, or nothing for 0. */
  run(call: Call): Promise<number | void> | number | void;
}
