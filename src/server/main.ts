import { Command, CommanderError } from 'commander';
import { ignore } from '../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../protocol/errors.js';
import { LIMITS, LIMIT_NAMES } from '../protocol/job/limits.js';
import type { LimitOptions } from '../protocol/job/limit-options.js';
import { parseCount } from '../protocol/job/quantities.js';
import { exitProcess } from '../protocol/share/exit.js';
import { VERSION } from '../protocol/version.js';
import { Server } from './server.js';

interface Flags extends LimitOptions {
  maxCmds?: number;
  driver?: string;
  trustFolder?: boolean;
}

function program(): Command {
  const command = new Command('fake-cmd-server')
    .description('Runs the commands that fake-cmd-client leaves in a shared folder, each in a capped container.')
    .argument('<DIR>', 'the shared folder')
    .option('--max-cmds <N>', 'commands at once; the others queue (default: 100)', parseMaxCmds)
    .option('--driver <NAME>', 'auto (the default), bubblewrap, unshare or host')
    .option('--trust-folder', 'admit whoever can write to DIR, not only its owner')
    .version(VERSION)
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'fake-cmd-server:')) })
    .showHelpAfterError('See fake-cmd-server --help.')
    .exitOverride()
    .optionsGroup('Limits, which a client can only lower:');
  for (const name of LIMIT_NAMES)
    command.option(`--${LIMITS[name].flag} <${LIMITS[name].placeholder}>`, LIMITS[name].help);
  return command;
}

function parseMaxCmds(text: string): number {
  try {
    return parseCount(text);
  } catch (error) {
    throw new FakeCmdError('usage', `--max_cmds: ${errorMessage(error)}`);
  }
}

async function run(argv: string[]): Promise<void> {
  const words = argv.map((word) => word.replace(/^--[\w-]+/, (option) => option.replaceAll('_', '-')));
  const command = program().parse(words, { from: 'user' });
  const { maxCmds, driver, trustFolder, ...limits } = command.opts<Flags>();
  const server = new Server(command.args[0] ?? '', { maxCmds, driver, trustFolder, limits });
  // A closed terminal or log pipe is no reason to stop serving.
  process.stdout.on('error', ignore);
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => void server.stop(signal).catch(ignore));
  await server.run();
}

export async function main(argv: string[]): Promise<void> {
  let status = 0;
  try {
    await run(argv);
  } catch (error) {
    if (error instanceof CommanderError) return exitProcess(error.exitCode === 0 ? 0 : 2);
    process.stderr.write(`fake-cmd-server: ${errorMessage(error)}\n`);
    status = error instanceof FakeCmdError && error.kind === 'usage' ? 2 : 1;
  }
  await exitProcess(status);
}
