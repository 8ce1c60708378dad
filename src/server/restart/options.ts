// The options that a server was told, as one flat table that a restart can change and hand on.
import { resolve } from 'node:path';
import { expandHome } from '../../common/account.js';
import { FakeCmdError } from '../../common/errors.js';
import { requireUtf8 } from '../../common/raw-bytes.js';
import { suggest } from '../../common/spelling.js';
import { parseFrom } from '../../common/units.js';
import { LIMITS } from '../../protocol/messages/limits.js';
import { flagOf } from '../../protocol/messages/server-options.js';
import type { OptionChange } from '../../protocol/messages/server-requests.js';
import { VERSION } from '../../protocol/version.js';
import { OPTIONS, type OptionDefinition } from '../config/option-table.js';
import type { ServerOptions } from '../config/options.js';
import type { NamedOptions } from './messages.js';

const PATHS = ['config', 'usersFolder'];
const PARSERS = new Map<string, Pick<OptionDefinition, 'parse'>>(
  Object.entries({ config: { parse: String }, ...OPTIONS, ...LIMITS }),
);

/** For the options of the command line, which has neither `cwd` nor `log`. */
export function namedOptions({ limits, ...others }: ServerOptions): NamedOptions {
  const given = Object.entries({ ...others, ...limits }).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given.map(([name, value]) => [name, String(value)]));
}

/** `cwd` is where a relative path starts. Names and values are checked by the successor, which may know more of them. */
export function changed(options: NamedOptions, changes: OptionChange[], cwd: string): NamedOptions {
  const result = new Map(Object.entries(options));
  for (const { name, value } of changes) {
    if (value === null) result.delete(name);
    else result.set(name, value && PATHS.includes(name) ? resolve(cwd, expandHome(value)) : value);
  }
  return Object.fromEntries(result);
}

export function serverOptions(named: NamedOptions): ServerOptions {
  const parsed = Object.entries(named).map(([name, text]): [string, unknown] => {
    const [flag, parser] = [flagOf(name), PARSERS.get(name)];
    if (parser) return [name, parseFrom(flag, parser.parse, requireUtf8(flag, text))];
    const known = [...PARSERS.keys()].map(flagOf);
    throw new FakeCmdError('usage', `version ${VERSION} of the server has no option ${flag}; ${suggest(flag, known)}`);
  });
  const isLimit = ([name]: [string, unknown]): boolean => Object.hasOwn(LIMITS, name);
  return {
    ...Object.fromEntries(parsed.filter((entry) => !isLimit(entry))),
    limits: Object.fromEntries(parsed.filter(isLimit)),
  };
}

/** For the logs. */
export function describeChanges(changes: OptionChange[]): string {
  return changes
    .map(({ name, value }) => (value === null ? `--unset ${flagOf(name).slice(2)}` : `${flagOf(name)}=${value}`))
    .join(' ');
}
