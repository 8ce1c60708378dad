// How the server's options are written, on its own command line and after the client's server_restart.
import { snakeCase } from '../../common/spelling.js';

export interface OptionSpelling {
  /** Absent for a switch. */
  placeholder?: string;
  help: string;
}

export const CONFIG_SPELLING = { placeholder: 'FILE', help: 'a YAML file with options and profiles' };

/** All but `--config` and the limits. The server has their defaults, and parses their values. */
export const OPTION_SPELLINGS = {
  maxCmds: { placeholder: 'N', help: 'commands at once; the others queue' },
  driver: { placeholder: 'NAME', help: 'what makes the containers' },
  profile: { placeholder: 'NAME', help: 'the profile of a command that names none' },
  trustFolder: { help: 'admit whoever can write to DIR, not only its owner' },
  transport: {
    placeholder: 'WAY',
    help: 'how DIR is used: auto, in-place or files',
  },
  drop: { help: 'run the scripts that are copied into DIR/drop' },
  allowForward: { help: "let clients reach ports on this machine's loopback" },
  usersFolder: { placeholder: 'FOLDER', help: "where operators' working folders are made" },
  keepOutput: { placeholder: 'SIZE', help: "how much of each job's newest output is kept" },
  keepTime: { placeholder: 'TIME', help: 'how long a finished job is kept' },
  keepFinished: { placeholder: 'N', help: 'how many finished jobs are kept' },
  keepSession: { placeholder: 'TIME', help: "how long a silent client's session and pipes are kept" },
} satisfies Record<string, OptionSpelling>;

/** The flag of an option or a limit, given its name in camelCase. */
export function flagOf(name: string): string {
  // The Python fake_cmd has --max_cmds, so help spells it that way.
  return `--${name === 'maxCmds' ? snakeCase(name) : snakeCase(name).replaceAll('_', '-')}`;
}
