import { Option, type Command } from 'commander';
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

function flagOf(name: string): string {
  return `--${snakeCase(name).replaceAll('_', '-')}`;
}

/** A subcommand takes them too, but its help is about its own. */
export function addServerFlags(command: Command, hidden: boolean): void {
  const add = (name: string, { placeholder, help, default: usual }: Spelling): void => {
    const flags = placeholder ? `${flagOf(name)} <${placeholder}>` : flagOf(name);
    command.addOption(
      new Option(flags, usual && placeholder ? `${help} (default: ${usual})` : help).hideHelp(
        hidden && name !== 'config',
      ),
    );
  };
  add('config', CONFIG);
  for (const name of OPTION_NAMES) add(name, OPTIONS[name]);
  if (!hidden) command.optionsGroup('Limits, which a client can only lower:');
  for (const name of LIMIT_NAMES) add(name, LIMITS[name]);
}

/** Each option from its flag, or else from its `FAKE_CMD_` variable. */
export function optionsFrom(flags: Record<string, unknown>, environment: NodeJS.ProcessEnv): ServerOptions {
  const read = (name: string, { parse }: Spelling): [string, unknown] => {
    if (flags[name] !== undefined) return [name, parseFrom(flagOf(name), parse, String(flags[name]))];
    const variable = `FAKE_CMD_${snakeCase(name).toUpperCase()}`;
    const text = environment[variable];
    return [name, text ? parseFrom(variable, parse, text) : undefined];
  };
  return {
    ...Object.fromEntries([read('config', CONFIG), ...OPTION_NAMES.map((name) => read(name, OPTIONS[name]))]),
    limits: Object.fromEntries(LIMIT_NAMES.map((name) => read(name, LIMITS[name]))),
  };
}
