import { isatty } from 'node:tty';
import { refuseCommandAsFolder } from '../../protocol/command-line/missing-folder.js';
import {
  HELP_OPTION,
  VERSION_OPTION,
  operandPlaces,
  orZero,
  type Options,
  type OptionSpec,
  parseOptions,
} from '../../protocol/command-line/options.js';
import { describeCommands, describeOptions } from '../../protocol/command-line/usage.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { parseCount, parseDuration } from '../../protocol/job/quantities.js';
import { VERSION } from '../../protocol/version.js';
import { JOB_OPTIONS, jobSpecFrom } from '../commands/job-options.js';
import { FIRST_WORDS, TABLE } from '../commands/table.js';
import { parseFingerprint } from '../connection/pins.js';
import { commandFromWords, type FleetTask, type Invocation, type Task } from './invocation.js';
import { parseRsh } from './rsh.js';

const group = 'With --all';
const FLEET_OPTIONS: OptionSpec[] = [
  { group, flag: 'batch-size', placeholder: 'N', help: 'run on at most N servers at once' },
  { group, flag: 'delay', placeholder: 'TIME', help: 'wait between batches, and before a retry' },
  { group, flag: 'retry', placeholder: 'N', help: 'try again up to N times where it failed' },
  { group, flag: 'json', help: 'print a result for each server' },
];

const OPTIONS: OptionSpec[] = [
  { flag: 'id_prefix', placeholder: 'TEXT', help: "put TEXT before this session's id" },
  { flag: 'wait', placeholder: 'TIME', help: 'wait this long for a server to start' },
  { flag: 'server-key', placeholder: 'FINGERPRINT', help: 'accept only the server with this key' },
  { flag: 'pty', short: 't', help: 'give -- COMMAND a terminal' },
  { flag: 'no-pty', short: 'T', help: 'give it none (the default)' },
  { flag: 'rsh', help: "take ssh's arguments, for rsync and git" },
  { flag: 'all', help: 'run on each server directly under DIR' },
  VERSION_OPTION,
  HELP_OPTION,
  ...FLEET_OPTIONS,
];
const ALL_OPTIONS = [...OPTIONS, ...JOB_OPTIONS];

const USAGE = `Usage: fake-cmd-client DIR [OPTIONS]                      the prompt
       fake-cmd-client DIR [OPTIONS] LINE...              one line of the prompt
       fake-cmd-client DIR [OPTIONS] -- COMMAND [ARG...]  a command, with stdin`;

const SUMMARY = `A shell on the machine that runs fake-cmd-server in the shared folder DIR.
After --, a single word is a shell line and several words are an exact argv.
The options of cmd, such as --memory, may stand before -- or --rsh too.`;

const HINT = 'See fake-cmd-client --help.';

/** The client's own arguments end at `--`, after `--rsh`, or at the first word after DIR that is no option or value. */
function countOwnArguments(argv: string[]): number {
  const [dir = argv.length, line = argv.length] = operandPlaces(argv, ALL_OPTIONS);
  const ends = [argv.indexOf('--'), argv.indexOf('--rsh', dir) + 1 || -1, line];
  return Math.min(...ends.filter((end) => end >= 0));
}

const flagsIn = (specs: OptionSpec[]): string[] => specs.map(({ flag }) => flag);

function refuse(options: Options, flags: string[], why: string): void {
  const given = flags.find((flag) => options.has(flag));
  if (given) throw new FakeCmdError('usage', `--${given} ${why}\n${HINT}`);
}

function fleetTask(options: Options, words: string[]): FleetTask {
  refuse(options, ['pty', 'rsh', 'server-key', 'encoding'], 'does not go with --all');
  if (words[0] !== '--') throw new FakeCmdError('usage', '--all needs -- and then a command');
  return {
    kind: 'all',
    spec: jobSpecFrom(options, commandFromWords(words.slice(1))),
    batchSize: options.parsed('batch-size', parseCount) ?? Infinity,
    delaySeconds: options.parsed('delay', orZero(parseDuration)) ?? 0,
    retries: options.parsed('retry', orZero(parseCount)) ?? 0,
    json: options.has('json'),
  };
}

function taskOf(options: Options, words: string[]): Task {
  const pty = options.has('pty') && !options.has('no-pty');
  if (words[0] === '--') return { kind: 'command', spec: { command: commandFromWords(words.slice(1)) }, pty };
  refuse(options, ['pty', 'no-pty', ...flagsIn(JOB_OPTIONS)], 'needs -- and then a command');
  return words.length === 0 ? { kind: 'prompt' } : { kind: 'line', words };
}

function withJobOptions(options: Options, task: Task): Task {
  if (task.kind !== 'command') return task;
  return { ...task, spec: jobSpecFrom(options, task.spec.command), encoding: options.text('encoding') };
}

export async function parseWithOptions(argv: string[]): Promise<Invocation> {
  const count = countOwnArguments(argv);
  const [own, words] = [argv.slice(0, count), argv.slice(count)];
  const { options, operands } = parseOptions(own, ALL_OPTIONS, HINT);
  if (options.has('help'))
    return { print: `${USAGE}\n\n${SUMMARY}\n\n${describeOptions(OPTIONS)}\n\n${describeCommands(TABLE)}\n` };
  if (options.has('version')) return { print: `${VERSION}\n` };
  const [dir] = operands;
  if (!dir) throw new FakeCmdError('usage', `name the shared folder\n${USAGE}`);
  await refuseCommandAsFolder('fake-cmd-client', dir, FIRST_WORDS);
  const waitSeconds = options.parsed('wait', orZero(parseDuration));
  const target = {
    dir,
    idPrefix: options.text('id_prefix'),
    waitSeconds,
    serverKey: options.parsed('server-key', parseFingerprint),
  };
  if (options.has('all')) return { target, task: fleetTask(options, words) };
  refuse(options, flagsIn(FLEET_OPTIONS), 'needs --all, or belongs after the name of a command');
  const task = options.has('rsh') ? parseRsh(words, isatty(0)) : taskOf(options, words);
  return task ? { target, task: withJobOptions(options, task) } : { print: '' };
}
