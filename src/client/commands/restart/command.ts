import { Flag } from '../../../common/command-line.js';
import { FakeCmdError } from '../../../common/errors.js';
import { suggest } from '../../../common/spelling.js';
import { formatSize, orZero, parseCount } from '../../../common/units.js';
import { LIMITS } from '../../../protocol/messages/limits.js';
import {
  CONFIG_SPELLING,
  OPTION_SPELLINGS,
  flagOf,
  type OptionSpelling,
} from '../../../protocol/messages/server-options.js';
import { LOG_WINDOW_BYTES, type OptionChange } from '../../../protocol/messages/server-requests.js';
import type { Call, TableCommand } from '../table-command.js';

const SPELLINGS = Object.entries<OptionSpelling>({ config: CONFIG_SPELLING, ...OPTION_SPELLINGS, ...LIMITS });

const bareName = (name: string): string => flagOf(name).slice(2).replaceAll('_', '-');
const negationOf = (name: string): Flag => new Flag(`--no-${bareName(name)}`, `turn ${flagOf(name)} off`);

/** Their values stay text, since it is the installed server that knows which are good. */
function flagsFor([name, { placeholder, help }]: [string, OptionSpelling]): Flag[] {
  const flags = placeholder
    ? [new Flag(`${flagOf(name)} ${placeholder}`, help)]
    : [new Flag(flagOf(name), help), negationOf(name)];
  return flags.map((flag) => flag.helpGroup(name in LIMITS ? "The server's limits:" : "The server's options:"));
}

function parseUnset(text: string, earlier: string[] = []): string[] {
  const names = SPELLINGS.map(([name]) => name);
  const typed = text.replace(/^--/, '').replaceAll('_', '-');
  const name = names.find((known) => bareName(known) === typed);
  if (name) return [...earlier, name];
  throw new FakeCmdError(
    'usage',
    `the server has no option ${JSON.stringify(text)}; ${suggest(typed, names.map(bareName))}`,
  );
}

export type RestartOptions = { yes?: boolean; unset?: string[] } & Record<string, unknown>;

function changesIn(options: RestartOptions): OptionChange[] {
  return SPELLINGS.flatMap(([name]) => {
    const values = [
      ...(options[name] === undefined ? [] : [String(options[name])]),
      ...(options[negationOf(name).attributeName()] ? ['false'] : []),
      ...(options.unset?.includes(name) ? [null] : []),
    ];
    if (values.length <= 1) return values.map((value) => ({ name, value }));
    throw new FakeCmdError(
      'usage',
      `${flagOf(name)} is given in two ways that contradict each other\nGive one of them.`,
    );
  });
}

const since = '0.3.0';

export const RESTART_COMMANDS: TableCommand[] = [
  {
    name: 'server_restart',
    summary: 'restart the server, with other options if any are given',
    since,
    options: [
      new Flag('--yes', 'do not ask'),
      new Flag('--unset NAME', 'leave an option to the config file, or its default').parsedBy(parseUnset),
      ...SPELLINGS.flatMap(flagsFor),
    ],
    async run({ shell, options }: Call<Partial<RestartOptions>>) {
      const changes = changesIn(options);
      return (await import('./restart.js')).restart(shell, changes, options.yes);
    },
  },
  {
    name: 'server_log',
    summary: `show the newest ${formatSize(LOG_WINDOW_BYTES)} of the server's log`,
    since,
    options: [
      new Flag('-f, --follow', 'go on as it grows, also across a restart'),
      new Flag('-n, --tail N', 'begin with only the last N lines').parsedBy(orZero(parseCount)),
    ],
    run: async (call) => (await import('./log.js')).showLog(call),
  },
];
