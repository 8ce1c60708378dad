import { Command, CommanderError } from 'commander';
import { ignore } from '../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../protocol/errors.js';
import { exitProcess } from '../protocol/share/exit.js';
import { suggest } from '../protocol/spelling.js';
import { VERSION } from '../protocol/version.js';
import { addServerFlags, optionsFrom } from './commands/flags.js';
import { serve } from './commands/serve.js';
import type { Subcommand } from './commands/subcommand.js';
import { SUBCOMMANDS } from './commands/table.js';
import { tuneHeapForStreams } from '../protocol/heap.js';

const SUMMARY = 'Runs the commands that fake-cmd-client leaves in the shared folder DIR, each in a capped container.';
const VARIABLES = 'Each option can also be set by a variable, such as FAKE_CMD_MAX_CMDS, or in the config file.';

function parserFor(subcommand: Subcommand | undefined): Command {
  const parser = new Command('fake-cmd-server')
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'fake-cmd-server:')) })
    .showHelpAfterError(`See fake-cmd-server ${subcommand ? `DIR ${subcommand.name} ` : ''}--help.`)
    .exitOverride()
    .argument('<DIR>')
    .version(VERSION);
  if (subcommand) {
    const { name, operands = '', summary, flags = {} } = subcommand;
    parser
      .usage(`DIR ${name} ${operands} [options]`.replace('  ', ' '))
      .description(summary)
      .arguments(`<${name}> ${operands}`);
    for (const [flag, help] of Object.entries(flags)) parser.option(flag, help);
  } else {
    const list = SUBCOMMANDS.map(({ name, summary }) => `  ${name.padEnd(10)} ${summary}`).join('\n');
    parser.usage('DIR [options]\n       fake-cmd-server DIR COMMAND').description(SUMMARY);
    parser.option('--daemon', 'go into the background once it is serving');
    parser.addHelpText('after', `\n${VARIABLES}\n\nCommands:\n${list}`);
  }
  addServerFlags(parser, subcommand !== undefined);
  return parser;
}

function findSubcommand(words: string[]): Subcommand | undefined {
  const [, name] = parserFor(undefined).parseOptions(words).operands;
  const subcommand = SUBCOMMANDS.find((known) => known.name === name);
  if (subcommand || name === undefined) return subcommand;
  throw new FakeCmdError(
    'usage',
    `there is no command ${JSON.stringify(name)}; ${suggest(
      name,
      SUBCOMMANDS.map((known) => known.name),
    )}`,
  );
}

async function run(argv: string[]): Promise<number | void> {
  const words = argv.map((word) => word.replace(/^--[\w-]+/, (option) => option.replaceAll('_', '-')));
  const subcommand = findSubcommand(words);
  const parser = parserFor(subcommand).parse(words, { from: 'user' });
  const [dir = '', , ...operands] = parser.args;
  const flags = parser.opts();
  return (subcommand?.run ?? serve)({ dir, operands, flags, options: optionsFrom(flags, process.env) });
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  process.stderr.write(`fake-cmd-server: ${errorMessage(error)}\n`);
  return error instanceof FakeCmdError && error.kind === 'usage' ? 2 : 1;
}

export async function main(argv: string[]): Promise<void> {
  tuneHeapForStreams();
  // A closed terminal or log pipe is no reason to stop serving.
  process.stdout.on('error', ignore);
  const status = await run(argv).catch(report);
  await new Promise((flushed) => process.stdout.write('', flushed));
  await exitProcess(status ?? 0);
}
