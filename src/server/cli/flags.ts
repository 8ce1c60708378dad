// The flags and `FAKE_CMD_` variables, made from the tables of options and limits.
import { Flag } from '../../common/command-line.js';
import { requireUtf8 } from '../../common/raw-bytes.js';
import { snakeCase } from '../../common/spelling.js';
import { parseFrom } from '../../common/units.js';
import { LIMITS } from '../../protocol/messages/limits.js';
import { CONFIG_SPELLING, flagOf } from '../../protocol/messages/server-options.js';
import { OPTIONS, type OptionDefinition } from '../config/option-table.js';
import type { ServerOptions } from '../config/options.js';

const CONFIG = { ...CONFIG_SPELLING, parse: String };

function flagFor([name, { placeholder, help, default: usual, parse }]: [string, OptionDefinition]): Flag {
  const long = flagOf(name);
  if (!placeholder) return new Flag(long, help);
  return new Flag(`${long} ${placeholder}`, usual ? `${help} (default: ${usual})` : help).parsedBy(parse);
}

export const CONFIG_FLAG = flagFor(['config', CONFIG]);

/** Every subcommand takes them too, but lists only its own in its help. */
export const SERVER_FLAGS = [
  CONFIG_FLAG,
  ...Object.entries(OPTIONS).map(flagFor),
  ...Object.entries(LIMITS).map((limit) => flagFor(limit).helpGroup('Limits, which a client can only lower:')),
];

/** Each option from its flag, or else from its variable. */
export function optionsFrom(flags: Record<string, unknown>, environment: NodeJS.ProcessEnv): ServerOptions {
  const read = ([name, { parse }]: [string, OptionDefinition]): [string, unknown] => {
    const variable = `FAKE_CMD_${snakeCase(name).toUpperCase()}`;
    const text = environment[variable];
    return [name, flags[name] ?? (text ? parseFrom(variable, parse, requireUtf8(variable, text)) : undefined)];
  };
  return {
    ...Object.fromEntries(Object.entries({ config: CONFIG, ...OPTIONS }).map(read)),
    limits: Object.fromEntries(Object.entries(LIMITS).map(read)),
  };
}
