import { isatty } from 'node:tty';
import {
  type Flag,
  POWERSHELL_DASHES,
  createParser,
  formatCommandList,
  formatHelp,
  readOptions,
} from '../../common/command-line.js';
import { FakeCmdError } from '../../common/errors.js';
import { absolutePath } from '../../common/exact-system.js';
import { VERSION } from '../../protocol/version.js';
import { ACCEPTED_FLAGS, ALL_SERVERS_FLAGS, CLIENT_FLAGS, type ClientOptions } from '../commands/client-flags.js';
import { JOB_FLAGS, jobSpecFrom } from '../commands/job-options.js';
import { overlay } from '../commands/names/overlay.js';
import { refuseRemembered, rememberedForLines, targetOf, withJobOptions, type Place } from '../commands/names/place.js';
import { findCommand, TABLE } from '../commands/table.js';
import { keptAsWritten, parseWritten, type WrittenOptions } from '../commands/written-options.js';
import { commandFromWords } from '../foreground/run.js';
import { canUseTerminal } from '../foreground/shell.js';
import { chooseFolder, placeOf } from './folder-word.js';
import type { Invocation, Task } from './invocation.js';
import { NOT_FOR_SSH } from './ssh/named-host.js';
import { parseSsh, SSH_SYNOPSIS } from './ssh/task.js';
import { HINT, SUMMARY, USAGE } from './usage.js';

const RSH_USAGE = `Usage: fake-cmd-client DIR --rsh ${SSH_SYNOPSIS}`;
const NEEDS_COMMAND = `needs -- and then a command\n${POWERSHELL_DASHES}`;

/** A command line, with its name looked up. The options that are `given` win over those of `place`. */
interface Request {
  given: ClientOptions;
  place: Place;
  words: string[];
}

interface Arguments {
  written: WrittenOptions;
  dir: string | undefined;
  words: string[];
}

/** The client's own arguments end at `--`, after `--rsh`, or at the first operand after DIR. `words` are the rest. */
function splitArguments(argv: string[]): Arguments {
  const parser = createParser(ACCEPTED_FLAGS.map(keptAsWritten)).passThroughOptions();
  const dashes = argv.includes('--') ? argv.indexOf('--') : argv.length;
  const operands = readOptions(parser, argv.slice(0, dashes), HINT);
  const { dir, afterDir } = chooseFolder(operands, parser.opts<ClientOptions>().rsh === true);
  const end = afterDir.indexOf('--rsh') + 1 || afterDir.length;
  const line = readOptions(parser, afterDir.slice(0, end), HINT);
  return { written: parser.opts(), dir, words: [...line, ...afterDir.slice(end), ...argv.slice(dashes)] };
}

const namesOf = (flags: Flag[]): string[] => flags.map((flag) => flag.name());

function refuse(options: ClientOptions, names: string[], why: string): void {
  const given = ACCEPTED_FLAGS.find((flag) => names.includes(flag.name()) && flag.attributeName() in options);
  if (given) throw new FakeCmdError('usage', `${given.long} ${why}\n${HINT}`);
}

async function allServersTask({ given, place, words }: Request): Promise<Task> {
  const unfit = ['pty', 'rsh', 'server-key', 'encoding'];
  refuse(given, unfit, 'does not go with --all');
  refuseRemembered(place, given.noPty ? unfit.slice(1) : unfit, '--all');
  const { batchSize = Infinity, delay = 0, retry = 0, json = false } = overlay(place.options, given);
  const task = { kind: 'all', batchSize, delaySeconds: delay, retries: retry, json } as const;
  if (words[0] === '--') {
    const command = commandFromWords(words.slice(1));
    return {
      ...task,
      work: { spec: (await withJobOptions({ kind: 'command', spec: { command } }, given, place)).spec },
    };
  }
  const line = (await import('./all-servers/line.js')).checkLine(words, json, given.all ? undefined : place.name);
  refuse(given, namesOf(JOB_FLAGS), 'belongs after the name of the command');
  return line.isForOnce ? { kind: 'line', words } : { ...task, json: line.json, work: line };
}

async function taskOf({ given, place, words }: Request): Promise<Task> {
  const { pty: wantsPty, noPty, keepState } = overlay(place.options, given);
  const pty = wantsPty && !noPty;
  if (words[0] === '--')
    return withJobOptions({ kind: 'command', spec: { command: commandFromWords(words.slice(1)) }, pty }, given, place);
  // As with bash, a lone `-` means the script on stdin.
  const isPrompt = words.length === 0 || words.join() === '-';
  const own = findCommand(words)?.options ?? [];
  refuse(
    given,
    namesOf(JOB_FLAGS).filter((name) => namesOf(own).includes(name)),
    'belongs after the name of the command',
  );
  refuse(
    given,
    [...(isPrompt && canUseTerminal() ? [] : isPrompt ? ['pty'] : ['pty', 'no-pty']), ...namesOf(JOB_FLAGS)],
    NEEDS_COMMAND,
  );
  if (isPrompt ? !canUseTerminal() && !noPty : !findCommand(words))
    refuseRemembered(place, ['pty'], 'a line that has no --');
  return isPrompt ? { kind: 'prompt', keepState, pty: noPty ? false : pty } : { kind: 'line', words };
}

function proxyTask({ given, place, words }: Request, stateHome: string): Task {
  refuse(given, ['pty', 'no-pty', 'rsh', 'all', 'keep-state', 'exec', 'encoding'], 'does not go with --ssh-proxy');
  refuseRemembered(place, [...NOT_FOR_SSH, 'exec'], 'ssh');
  if (words.length > 0) throw new FakeCmdError('usage', `--ssh-proxy takes no command\n${HINT}`);
  process.env['XDG_STATE_HOME'] = stateHome;
  return { kind: 'ssh-proxy', options: () => jobSpecFrom(overlay(place.options, given), { kind: 'login' }) };
}

async function rshInvocation({ given, place, words }: Request): Promise<Invocation> {
  refuseRemembered(place, NOT_FOR_SSH, '--rsh');
  const parsed = parseSsh(words, isatty(0), RSH_USAGE);
  if ('print' in parsed) return parsed;
  const { task } = parsed;
  const command = task.command && (await withJobOptions(task.command, given, place));
  return { target: targetOf(place, given), task: { ...task, command } };
}

async function invocationOf(request: Request, written: WrittenOptions): Promise<Invocation> {
  const { given, place, words } = request;
  const target = targetOf(place, given);
  if (given.sshProxy !== undefined) return { target, task: proxyTask(request, given.sshProxy) };
  const forLines = { ...target, remembered: rememberedForLines(place), written: overlay(place.written, written) };
  const entry = given.rsh ? undefined : findCommand(words);
  if (entry?.name === 'remember') return { target: forLines, task: { kind: 'line', words } };
  if (words.length > 0 || given.rsh) refuse(given, ['keep-state'], 'is for a script on stdin, and takes no command');
  if (given.all || (place.options.all && !given.rsh && !entry?.needsNoFolder))
    return { target: forLines, task: await allServersTask(request) };
  refuse(given, namesOf(ALL_SERVERS_FLAGS), 'needs --all, or belongs after the name of a command');
  if (given.rsh) return rshInvocation(request);
  const task = await taskOf(request);
  if (task.kind === 'command') return { target, task };
  // A line may change the client's folder, and a reconnection has to find the share after that.
  return { target: task.kind === 'prompt' ? { ...forLines, dir: await absolutePath(place.dir) } : forLines, task };
}

export async function parseWithOptions(argv: string[]): Promise<Invocation> {
  const { written, dir, words } = splitArguments(argv);
  const given = parseWritten<ClientOptions>(written, ACCEPTED_FLAGS);
  if (given.help) return { print: `${formatHelp(USAGE, SUMMARY, CLIENT_FLAGS)}\n${formatCommandList(TABLE)}\n` };
  if (given.version) return { print: `${VERSION}\n` };
  if (given.completion) return { print: await (await import('./completion.js')).readCompletion(given.completion) };
  return invocationOf({ given, place: await placeOf(dir, words), words }, written);
}
