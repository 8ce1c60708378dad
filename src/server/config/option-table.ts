import { resolve } from 'node:path';
import { FakeCmdError } from '../../common/errors.js';
import { parseCount, parseDuration, parseFlag, parseSize } from '../../common/units.js';
import { OPTION_SPELLINGS as SPELLINGS, type OptionSpelling } from '../../protocol/messages/server-options.js';
import { parseTransport } from '../../protocol/session/transport-name.js';
import { KEEPALIVE_MS } from '../../protocol/session/timing.js';
import { suggest } from '../../common/spelling.js';
import { DRIVER_NAMES } from '../sandbox/drivers/choose.js';

export interface OptionDefinition<Value = unknown> extends OptionSpelling {
  /** As a user would write it. */
  default?: string;
  parse(text: string): Value;
}

export function parseDriver(text: string): string {
  const name = DRIVER_NAMES.find((known) => known === text.trim().toLowerCase());
  if (!name)
    throw new FakeCmdError('usage', `there is no driver named ${JSON.stringify(text)}; ${suggest(text, DRIVER_NAMES)}`);
  return name;
}

function parseKeepSession(text: string): number {
  const [seconds, least] = [parseDuration(text), (2 * KEEPALIVE_MS) / 1000];
  if (seconds >= least) return seconds;
  throw new FakeCmdError('usage', `expected ${least}s or more, since a live client may be silent for half of that`);
}

const SWITCH = { default: 'false', parse: parseFlag };

/** The options that a flag, a variable or the config file can set, apart from the limits. */
export const OPTIONS = {
  maxCmds: { ...SPELLINGS.maxCmds, default: '100', parse: parseCount },
  driver: { ...SPELLINGS.driver, default: 'auto', parse: parseDriver, help: DRIVER_NAMES.join(', ') },
  profile: { ...SPELLINGS.profile, default: 'standard', parse: String },
  trustFolder: { ...SPELLINGS.trustFolder, ...SWITCH },
  transport: { ...SPELLINGS.transport, default: 'auto', parse: parseTransport },
  drop: { ...SPELLINGS.drop, ...SWITCH },
  allowForward: { ...SPELLINGS.allowForward, ...SWITCH },
  usersFolder: { ...SPELLINGS.usersFolder, default: '', parse: (text: string) => text && resolve(text) },
  keepOutput: { ...SPELLINGS.keepOutput, default: '256m', parse: parseSize },
  keepTime: { ...SPELLINGS.keepTime, default: '7d', parse: parseDuration },
  keepFinished: { ...SPELLINGS.keepFinished, default: '1000', parse: parseCount },
  keepSession: { ...SPELLINGS.keepSession, default: '10m', parse: parseKeepSession },
} satisfies Record<keyof typeof SPELLINGS, OptionDefinition>;

export type OptionValues = { [Name in keyof typeof OPTIONS]: ReturnType<(typeof OPTIONS)[Name]['parse']> };

export const OPTION_NAMES = Object.keys(OPTIONS) as (keyof OptionValues)[];
