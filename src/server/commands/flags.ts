import type { Options, OptionSpec } from '../../protocol/command-line/options.js';
import { LIMITS, LIMIT_NAMES } from '../../protocol/job/limits.js';
import { snakeCase } from '../../protocol/spelling.js';
import { OPTIONS, OPTION_NAMES, parseFrom } from '../config/option-table.js';
import type { ServerOptions } from '../options.js';

interface Spelling {
  placeholder?: string;
  help: string;
  default?: unknown;
  parse(text: string): unknown;
}

const CONFIG: Spelling = { placeholder: 'FILE', help: 'a YAML file with options and profiles', parse: (text) => text };

/** A flag that the Python fake_cmd has is shown as it is there. */
function flagOf(name: string): string {
  return name === 'maxCmds' ? snakeCase(name) : snakeCase(name).replaceAll('_', '-');
}

function specOf(name: string, { placeholder, help, default: usual }: Spelling): OptionSpec {
  return { flag: flagOf(name), placeholder, help: usual && placeholder ? `${help} (default: ${usual})` : help };
}

export const CONFIG_FLAG = specOf('config', CONFIG);

/** A subcommand takes them too, but its help is about its own. */
export const SERVER_FLAGS: OptionSpec[] = [
  CONFIG_FLAG,
  ...OPTION_NAMES.map((name) => specOf(name, OPTIONS[name])),
  ...LIMIT_NAMES.map((name) => ({ ...specOf(name, LIMITS[name]), group: 'Limits, which a client can only lower' })),
];

/** Each option from its flag, or else from its `FAKE_CMD_` variable. */
export function optionsFrom(flags: Options, environment: NodeJS.ProcessEnv): ServerOptions {
  const read = (name: string, { placeholder, parse }: Spelling): [string, unknown] => {
    if (flags.has(flagOf(name))) return [name, placeholder ? flags.parsed(flagOf(name), parse) : true];
    const variable = `FAKE_CMD_${snakeCase(name).toUpperCase()}`;
    const text = environment[variable];
    return [name, text ? parseFrom(variable, parse, text) : undefined];
  };
  return {
    ...Object.fromEntries([read('config', CONFIG), ...OPTION_NAMES.map((name) => read(name, OPTIONS[name]))]),
    limits: Object.fromEntries(LIMIT_NAMES.map((name) => read(name, LIMITS[name]))),
  };
}
