import { isatty } from 'node:tty';
import { FakeCmdError } from '../../protocol/errors.js';
import { parseCount, parseDuration } from '../../protocol/job/quantities.js';
import { VERSION } from '../../protocol/version.js';
import { JOB_OPTIONS, jobSpecFrom } from '../commands/job-options.js';
import { describeOptions, HELP_OPTION, type Options, type OptionSpec, parseOptions } from '../commands/options.js';
import { describeTable } from '../commands/table.js';
import { parseFingerprint } from '../connection/pins.js';
import { commandFromWords, type FleetTask, type Invocation, type Task } from './invocation.js';
import { parseRsh } from './rsh.js';

const group = 'With --all, which also takes the options of cmd';
const FLEET_OPTIONS: OptionSpec[] = [
  { group, flag: 'batch-size', placeholder: 'N', help: 'run on at most N servers at once' },
  { group, flag: 'delay', placeholder: 'TIME', help: 'wait between batches, and before a retry' },
  { group, flag: 'retry', placeholder: 'N', help: 'try again up to N times where it failed' },
  { group, flag: 'json', help: 'print a result for each server' },
];

const OPTIONS: OptionSpec[] = [
  { flag: 'id_prefix', placeholder: 'TEXT', help: "put TEXT before this session's id" },
  { flag: 'wait', placeholder: 'SECONDS', help: 'wait this long for a server to start' },
  { flag: 'server-key', placeholder: 'FINGERPRINT', help: 'accept only the server with this key' },
  { flag: 'tty', short: 't', help: 'give -- COMMAND a terminal' },
  { flag: 'no-tty', short: 'T', help: 'give it none (the default)' },
  { flag: 'rsh', help: "take ssh's arguments, for rsync and git" },
  { flag: 'all', help: 'run on each server directly under DIR' },
  { flag: 'version', short: 'V', help: 'show the version' },
  HELP_OPTION,
  ...FLEET_OPTIONS,
];
const COMMAND_OPTIONS = JOB_OPTIONS.filter(({ flag }) => flag !== 'encoding');

const USAGE = `Usage: fake-cmd-client DIR [OPTIONS]                      the prompt
       fake-cmd-client DIR [OPTIONS] LINE...              one line of the prompt
       fake-cmd-client DIR [OPTIONS] -- COMMAND [ARG...]  one command, with stdin

A shell on the machine that runs fake-cmd-server in the shared folder DIR.
After --, a single word is a shell line and several words are an exact argv.`;

const HINT =
  'See fake-cmd-client --help. Options for a command follow cmd: fake-cmd-client DIR cmd --memory 2G -- make';

/** The client's own arguments end at `--`, after `--rsh`, or at the first word after DIR that is no option or value. */
function countOwnArguments(argv: string[]): number {
  const valued = [...OPTIONS, ...COMMAND_OPTIONS]
    .filter(({ placeholder, choices }) => placeholder ?? choices)
    .map(({ flag }) => `--${flag.replaceAll('_', '-')}`);
  let sawDir = false;
  for (let index = 0; index < argv.length; index++) {
    const word = argv[index] ?? '';
    if (word === '--' || (sawDir && !word.startsWith('-'))) return index;
    if (word === '--rsh' && sawDir) return index + 1;
    if (!word.startsWith('-')) sawDir = true;
    else if (valued.includes(word.replaceAll('_', '-'))) index++;
  }
  return argv.length;
}

function orZero(parse: (text: string) => number): (text: string) => number {
  return (text) => (text === '0' ? 0 : parse(text));
}

function refuse(options: Options, flags: string[], why: string): void {
  const given = flags.find((flag) => options.has(flag));
  if (given) throw new FakeCmdError('usage', `--${given} ${why}\n${HINT}`);
}

function fleetTask(options: Options, words: string[]): FleetTask {
  refuse(options, ['tty', 'rsh', 'server-key'], 'does not go with --all');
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
  const pty = options.has('tty') && !options.has('no-tty');
  if (words[0] === '--') return { kind: 'command', command: commandFromWords(words.slice(1)), pty };
  refuse(options, ['tty', 'no-tty'], 'needs -- and then a command');
  return words.length === 0 ? { kind: 'prompt' } : { kind: 'line', words };
}

export function parseWithOptions(argv: string[]): Invocation {
  const count = countOwnArguments(argv);
  const [own, words] = [argv.slice(0, count), argv.slice(count)];
  const { options, operands } = parseOptions(
    own,
    own.includes('--all') ? [...OPTIONS, ...COMMAND_OPTIONS] : OPTIONS,
    HINT,
  );
  if (options.has('help')) return { print: `${USAGE}\n\n${describeOptions(OPTIONS)}\n\n${describeTable()}\n` };
  if (options.has('version')) return { print: `${VERSION}\n` };
  const [dir] = operands;
  if (!dir) throw new FakeCmdError('usage', `name the shared folder\n${USAGE}`);
  const waitSeconds = options.parsed('wait', orZero(parseDuration));
  const target = {
    dir,
    idPrefix: options.text('id_prefix'),
    waitSeconds,
    serverKey: options.parsed('server-key', parseFingerprint),
  };
  if (options.has('all')) return { target, task: fleetTask(options, words) };
  refuse(
    options,
    FLEET_OPTIONS.map(({ flag }) => flag),
    'needs --all, or belongs after the name of a command',
  );
  return options.has('rsh') ? parseRsh(target, words, isatty(0)) : { target, task: taskOf(options, words) };
}
