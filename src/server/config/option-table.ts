import { resolve } from 'node:path';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { parseCount, parseDuration, parseFlag, parseSize } from '../../protocol/job/quantities.js';
import { KEEPALIVE_MS } from '../../protocol/session/timing.js';
import { suggest } from '../../protocol/spelling.js';
import { DRIVER_NAMES } from '../sandbox/types.js';

/** The options that a flag, a variable or the config file can set, apart from the limits. */
export interface PlainOptions {
  maxCmds: number;
  driver: string;
  profile: string;
  trustFolder: boolean;
  drop: boolean;
  allowForward: boolean;
  /** Empty for the usual place. */
  usersFolder: string;
  keepOutput: number;
  keepTime: number;
  keepFinished: number;
  keepSession: number;
}

interface OptionSpelling<Value> {
  /** Absent for a switch. */
  placeholder?: string;
  help: string;
  /** As a user would write it. */
  default: string;
  parse(text: string): Value;
}

export function parseDriver(text: string): string {
  const name = DRIVER_NAMES.find((known) => known === text.trim().toLowerCase());
  if (!name)
    throw new FakeCmdError('usage', `there is no driver named ${JSON.stringify(text)}; ${suggest(text, DRIVER_NAMES)}`);
  return name;
}

function parseSilence(text: string): number {
  const [seconds, least] = [parseDuration(text), (2 * KEEPALIVE_MS) / 1000];
  if (seconds >= least) return seconds;
  throw new FakeCmdError('usage', `expected ${least}s or more, since a live client may be silent for half of that`);
}

const aSwitch = { default: 'false', parse: parseFlag };

export const OPTIONS: { [Name in keyof PlainOptions]: OptionSpelling<PlainOptions[Name]> } = {
  maxCmds: { placeholder: 'N', default: '100', parse: parseCount, help: 'commands at once; the others queue' },
  driver: { placeholder: 'NAME', default: 'auto', parse: parseDriver, help: DRIVER_NAMES.join(', ') },
  profile: {
    placeholder: 'NAME',
    default: 'standard',
    parse: (text) => text,
    help: 'the profile of a command that names none',
  },
  trustFolder: { ...aSwitch, help: 'admit whoever can write to DIR, not only its owner' },
  drop: { ...aSwitch, help: 'run the scripts that are copied into DIR/drop' },
  allowForward: { ...aSwitch, help: "let clients reach ports on this machine's loopback" },
  usersFolder: {
    placeholder: 'FOLDER',
    default: '',
    parse: (text) => text && resolve(text),
    help: "where operators' working folders are made",
  },
  keepOutput: {
    placeholder: 'SIZE',
    default: '256m',
    parse: parseSize,
    help: "how much of each job's newest output is kept",
  },
  keepTime: { placeholder: 'TIME', default: '7d', parse: parseDuration, help: 'how long a finished job is kept' },
  keepFinished: { placeholder: 'N', default: '1000', parse: parseCount, help: 'how many finished jobs are kept' },
  keepSession: {
    placeholder: 'TIME',
    default: '10m',
    parse: parseSilence,
    help: "how long a silent client's session and pipes are kept",
  },
};

export const OPTION_NAMES = Object.keys(OPTIONS) as (keyof PlainOptions)[];

/** Names where a bad value came from. */
export function parseFrom<Value>(origin: string, parse: (text: string) => Value, text: string): Value {
  try {
    return parse(text);
  } catch (error) {
    throw new FakeCmdError('usage', `${origin}: ${errorMessage(error)}`);
  }
}
