import { isatty } from 'node:tty';
import {
  Flag,
  HELP_FLAG,
  POWERSHELL_DASHES,
  VERSION_FLAG,
  createParser,
  formatCommandList,
  formatHelp,
  readOptions,
  refuseCommandAsFolder,
} from '../../common/command-line.js';
import { FakeCmdError } from '../../common/errors.js';
import { orZero, parseCount, parseDuration } from '../../common/units.js';
import { VERSION } from '../../protocol/version.js';
import { JOB_FLAGS, jobSpecFrom, type JobOptions } from '../commands/job-options.js';
import { FIRST_WORDS, TABLE } from '../commands/table.js';
import { parseFingerprint } from '../connection/trust.js';
import { PREDICTION_MODES, type PredictionMode } from '../terminal/prediction/mode.js';
import { parseSsh, SSH_SYNOPSIS } from './ssh/task.js';
import type { AllServersTask, Invocation, Task } from './invocation.js';
import { commandFromWords, type CommandTask } from '../foreground/run.js';
import { canUseTerminal } from '../foreground/shell.js';

interface ClientOptions extends JobOptions {
  idPrefix?: string;
  wait?: number;
  serverKey?: string;
  keepState?: boolean;
  pty?: boolean;
  noPty?: boolean;
  predict?: PredictionMode;
  rsh?: boolean;
  sshProxy?: string;
  all?: boolean;
  version?: boolean;
  help?: boolean;
  batchSize?: number;
  delay?: number;
  retry?: number;
  json?: boolean;
}

const ALL_SERVERS_FLAGS = [
  new Flag('--batch-size N', 'run on at most N servers at once').parsedBy(parseCount),
  new Flag('--delay TIME', 'wait between batches, and before a retry').parsedBy(orZero(parseDuration)),
  new Flag('--retry N', 'try again up to N times where it failed').parsedBy(orZero(parseCount)),
  new Flag('--json', 'print a result for each server'),
].map((flag) => flag.helpGroup('With --all:'));

const CLIENT_FLAGS = [
  new Flag('--id_prefix TEXT', "put TEXT before this session's id"),
  new Flag('--wait TIME', 'wait this long for a server to start').parsedBy(orZero(parseDuration)),
  new Flag('--server-key FINGERPRINT', 'accept only the server with this key').parsedBy(parseFingerprint),
  new Flag('--keep-state', "give a script on stdin the prompt's shell session"),
  new Flag('-t, --pty', "give -- COMMAND, or the prompt's lines, a terminal"),
  new Flag('-T, --no-pty', 'give them pipes'),
  new Flag('--predict WHEN', 'show keys before their echo: auto, always or never').choices(PREDICTION_MODES),
  new Flag('--rsh', "take ssh's arguments, for rsync and git"),
  // For the ProxyCommand that ssh-config writes. Its value is the XDG_STATE_HOME that has the client's key.
  new Flag('--ssh-proxy FOLDER', '').hideHelp(),
  new Flag('--all', 'run on each server directly under DIR'),
  VERSION_FLAG,
  HELP_FLAG,
  ...ALL_SERVERS_FLAGS,
];
const ACCEPTED_FLAGS = [...CLIENT_FLAGS, ...JOB_FLAGS];

const USAGE = `fake-cmd-client DIR [OPTIONS]                      the prompt
       fake-cmd-client DIR [OPTIONS] LINE...              one line of the prompt
       fake-cmd-client DIR [OPTIONS] -- COMMAND [ARG...]  a command, with stdin`;

const SUMMARY = `A shell on the machine that runs fake-cmd-server in the shared folder DIR.
After --, a single word is a shell line and several words are an exact argv.
The options of cmd, such as --memory, may stand before -- or --rsh too.`;

const RSH_USAGE = `Usage: fake-cmd-client DIR --rsh ${SSH_SYNOPSIS}`;

const NEEDS_COMMAND = `needs -- and then a command\n${POWERSHELL_DASHES}`;
const HINT = 'See fake-cmd-client --help.';

/** The client's own arguments end at `--`, after `--rsh`, or at the first operand after DIR. `words` are the rest. */
function splitArguments(argv: string[]): { options: ClientOptions; dir: string | undefined; words: string[] } {
  const parser = createParser(ACCEPTED_FLAGS).passThroughOptions();
  const dashes = argv.includes('--') ? argv.indexOf('--') : argv.length;
  const [dir, ...afterDir] = readOptions(parser, argv.slice(0, dashes), HINT);
  const end = afterDir.indexOf('--rsh') + 1 || afterDir.length;
  const line = readOptions(parser, afterDir.slice(0, end), HINT);
  return { options: parser.opts(), dir, words: [...line, ...afterDir.slice(end), ...argv.slice(dashes)] };
}

const namesOf = (flags: Flag[]): string[] => flags.map((flag) => flag.name());

function refuse(options: ClientOptions, names: string[], why: string): void {
  const given = ACCEPTED_FLAGS.find((flag) => names.includes(flag.name()) && flag.attributeName() in options);
  if (given) throw new FakeCmdError('usage', `${given.long} ${why}\n${HINT}`);
}

async function allServersTask(options: ClientOptions, words: string[]): Promise<AllServersTask> {
  refuse(options, ['pty', 'rsh', 'server-key', 'encoding'], 'does not go with --all');
  if (words[0] !== '--') throw new FakeCmdError('usage', `--all ${NEEDS_COMMAND}`);
  return {
    kind: 'all',
    spec: await jobSpecFrom(options, commandFromWords(words.slice(1))),
    batchSize: options.batchSize ?? Infinity,
    delaySeconds: options.delay ?? 0,
    retries: options.retry ?? 0,
    json: options.json ?? false,
  };
}

async function taskOf(options: ClientOptions, words: string[]): Promise<Task> {
  const pty = options.pty && !options.noPty;
  if (words[0] === '--')
    return withJobOptions(options, { kind: 'command', spec: { command: commandFromWords(words.slice(1)) }, pty });
  // As with bash, a lone `-` means the script on stdin.
  const isPrompt = words.length === 0 || words.join() === '-';
  refuse(
    options,
    [...(isPrompt && canUseTerminal() ? [] : isPrompt ? ['pty'] : ['pty', 'no-pty']), ...namesOf(JOB_FLAGS)],
    NEEDS_COMMAND,
  );
  return isPrompt
    ? { kind: 'prompt', keepState: options.keepState, pty: options.noPty ? false : pty }
    : { kind: 'line', words };
}

async function withJobOptions(options: ClientOptions, task: CommandTask): Promise<CommandTask> {
  const spec = await jobSpecFrom(options, task.spec.command);
  if (task.spec.env) spec.env = { ...task.spec.env, ...spec.env };
  return { ...task, spec, encoding: options.encoding };
}

function proxyTask(options: ClientOptions, words: string[], stateHome: string): Task {
  refuse(options, ['pty', 'no-pty', 'rsh', 'all', 'keep-state', 'exec', 'encoding'], 'does not go with --ssh-proxy');
  if (words.length > 0) throw new FakeCmdError('usage', `--ssh-proxy takes no command\n${HINT}`);
  process.env['XDG_STATE_HOME'] = stateHome;
  return { kind: 'ssh-proxy', options: () => jobSpecFrom(options, { kind: 'login' }) };
}

export async function parseWithOptions(argv: string[]): Promise<Invocation> {
  const { options, dir, words } = splitArguments(argv);
  if (options.help) return { print: `${formatHelp(USAGE, SUMMARY, CLIENT_FLAGS)}\n${formatCommandList(TABLE)}\n` };
  if (options.version) return { print: `${VERSION}\n` };
  if (!dir) throw new FakeCmdError('usage', `name the shared folder\nUsage: ${USAGE}`);
  await refuseCommandAsFolder('fake-cmd-client', dir, FIRST_WORDS);
  const { idPrefix, wait: waitSeconds, serverKey, predict } = options;
  const target = { dir, idPrefix, waitSeconds, serverKey, predict };
  if (options.sshProxy !== undefined) return { target, task: proxyTask(options, words, options.sshProxy) };
  if (words.length > 0 || options.rsh)
    refuse(options, ['keep-state'], 'is for a script on stdin, and takes no command');
  if (options.all) return { target, task: await allServersTask(options, words) };
  refuse(options, namesOf(ALL_SERVERS_FLAGS), 'needs --all, or belongs after the name of a command');
  if (!options.rsh) return { target, task: await taskOf(options, words) };
  const parsed = parseSsh(words, isatty(0), RSH_USAGE);
  if ('print' in parsed) return parsed;
  const { task } = parsed;
  return { target, task: { ...task, command: task.command && (await withJobOptions(options, task.command)) } };
}
