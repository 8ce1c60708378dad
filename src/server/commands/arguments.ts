import { refuseCommandAsFolder } from '../../protocol/command-line/missing-folder.js';
import {
  HELP_OPTION,
  VERSION_OPTION,
  operandPlaces,
  parseOptions,
  type OptionSpec,
} from '../../protocol/command-line/options.js';
import {
  checkOperands,
  describeCommand,
  describeCommands,
  describeOptions,
} from '../../protocol/command-line/usage.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { suggest } from '../../protocol/spelling.js';
import { VERSION } from '../../protocol/version.js';
import { SERVER_FLAGS, optionsFrom } from './flags.js';
import { serve } from './serve.js';
import type { Invocation, Subcommand } from './subcommand.js';
import { SUBCOMMANDS } from './table.js';

const PROGRAM = 'fake-cmd-server';
const BEFORE_COMMAND = `${PROGRAM} DIR`;
const NAMES = SUBCOMMANDS.map(({ name }) => name);
const DAEMON: OptionSpec = { flag: 'daemon', help: 'go into the background once it is serving' };
const EVERYWHERE = [...SERVER_FLAGS, VERSION_OPTION, HELP_OPTION];

const USAGE = `Usage: ${BEFORE_COMMAND} [OPTIONS]          serve
       ${BEFORE_COMMAND} COMMAND [OPTIONS]  one of the commands`;

const SUMMARY = `Runs the commands that fake-cmd-client leaves in the shared folder DIR, each in
a capped container. A setting can also come from the config file, or from a
variable such as FAKE_CMD_MAX_CMDS.`;

function helpFor(subcommand: Subcommand | undefined): string {
  if (subcommand) return describeCommand(subcommand, [...(subcommand.options ?? []), HELP_OPTION], BEFORE_COMMAND);
  return `${[USAGE, SUMMARY, describeOptions([DAEMON, ...EVERYWHERE]), describeCommands(SUBCOMMANDS)].join('\n\n')}\n`;
}

function subcommandNamed(name: string | undefined): Subcommand | undefined {
  const subcommand = SUBCOMMANDS.find((known) => known.name === name);
  if (subcommand || name === undefined) return subcommand;
  throw new FakeCmdError('usage', `there is no command ${JSON.stringify(name)}; ${suggest(name, NAMES)}`);
}

/** What one start of the server's command is to do. */
export async function parseArguments(
  argv: string[],
  environment: NodeJS.ProcessEnv,
): Promise<{ print: string } | { run: Subcommand['run']; invocation: Invocation }> {
  const known = [DAEMON, ...EVERYWHERE, ...SUBCOMMANDS.flatMap(({ options = [] }) => options)];
  const [first, second, third] = operandPlaces(argv, known).map((place) => argv[place]);
  if (first) await refuseCommandAsFolder(PROGRAM, first, [...NAMES, 'help']);
  if (second === 'help') return { print: helpFor(subcommandNamed(third)) };
  const subcommand = SUBCOMMANDS.find(({ name }) => name === second);
  const specs = [...new Set([...(subcommand ? (subcommand.options ?? []) : [DAEMON]), ...EVERYWHERE])];
  const hint = `See ${subcommand ? `${BEFORE_COMMAND} ${subcommand.name}` : PROGRAM} --help.`;
  const { options: flags, operands: words } = parseOptions(argv, specs, hint);
  if (flags.has('help')) return { print: helpFor(subcommand) };
  if (flags.has('version')) return { print: `${VERSION}\n` };
  const [dir, ...rest] = words;
  if (!dir) throw new FakeCmdError('usage', `name the shared folder\n${USAGE}`);
  // Only now, since the value of a mistyped option looks like a command too.
  if (!subcommand && subcommandNamed(rest[0])) throw new FakeCmdError('usage', `a command goes before --\n${USAGE}`);
  const operands = rest.slice(1);
  if (subcommand) checkOperands(subcommand, operands, BEFORE_COMMAND);
  return {
    run: subcommand?.run ?? serve,
    invocation: { dir, operands, flags, options: optionsFrom(flags, environment) },
  };
}
