import { ignore } from '../../common/async.js';
import type { Ending } from '../../protocol/messages/ending.js';
import { describePress, interruptStep } from '../../protocol/messages/ladder.js';
import type { JobSpec, Command } from '../../protocol/messages/spec.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { INTERRUPTED_STATUS } from '../terminal/failures.js';
import { choosePredictionMode } from '../terminal/prediction/mode.js';
import type { Control } from '../terminal/user-io.js';
import { canUseTerminal, type Shell } from './shell.js';
import { type Transcoder, transcoderFor } from './encoding.js';
import { type InputSource, closedInput, stdinInput, screenSize, terminalLikeOurs } from './input-source.js';
import { showOutput } from './output.js';
import { FakeCmdError } from '../../common/errors.js';

export interface CommandTask {
  kind: 'command';
  spec: JobSpec;
  encoding?: string;
  /** A terminal, in which Ctrl-C is a key like any other, as with ssh. */
  pty?: boolean;
  noInput?: boolean;
  /** A message to show before it starts. */
  notice?: string;
  ignoreInterrupt?: boolean;
}

/** After `--` on the command line, a single word is a shell line and several are an exact argv. */
export function commandFromWords(words: string[]): Command {
  const [line] = words;
  if (line === undefined) throw new FakeCmdError('usage', 'expected a command after --');
  return words.length === 1 ? { kind: 'line', line } : { kind: 'argv', argv: words };
}

/** As a shell reports a command stopped by Ctrl-Z. */
const DETACHED_STATUS = 148;

export interface Foreground {
  spec: JobSpec;
  /**
   * `lines` are edited here and `keys` go raw. Without a terminal both are a `stream`; in a script all are `closed`.
   * `prompt` is as `keys`, for a plain line that has the prompt's terminal.
   */
  input: 'closed' | 'stream' | 'lines' | 'keys' | 'prompt';
  /** It was entered as a line, and so has the command `job`. */
  isLine?: boolean;
  /** Its spec has its options, among them the remembered ones. A plain line is yet to be given those. */
  hasOptions?: boolean;
  /** One Ctrl-C gives it up if the server has not answered, as for any of the client's own commands. */
  canBeGivenUp?: boolean;
  /** The command gets a terminal. */
  pty?: boolean;
  killDisabled?: boolean;
  encoding?: string;
  /** SIGINT is for the program that started the client, and does not reach the command. */
  ignoreInterrupt?: boolean;
}

export async function chooseInputSource(
  shell: Shell,
  input: Exclude<Foreground['input'], 'prompt'> | 'untouched',
): Promise<InputSource> {
  if (input === 'closed') return closedInput(shell.io);
  if (input === 'untouched') return ({ onControl }) => shell.io.watch(onControl);
  if (input === 'stream' || !canUseTerminal()) return stdinInput(shell.io);
  const terminal = await shell.takeTerminal();
  if (input === 'keys')
    return (await import('./key-input.js')).keyInput(terminal, choosePredictionMode(shell.target.predict));
  return (await import('./line-input.js')).lineInput(terminal);
}

/** What Ctrl-C and Ctrl-Z do to one command. */
function controlsFor(shell: Shell, job: RemoteJob, killDisabled: boolean): (control: Control) => void {
  let presses = 0;
  return (control) => {
    if (shell.detached.includes(job)) return;
    const step = control === 'detach' ? 'background' : interruptStep(++presses, killDisabled);
    if (control === 'interrupt' && !killDisabled) shell.interrupted = true;
    if (step === 'background') {
      shell.detached.push(job);
      shell.hasBackgroundJobs = true;
      job.detach();
    } else {
      shell.io.say(describePress(presses, killDisabled, job.state === 'queued'));
      job.signal(step);
    }
  };
}

function report(shell: Shell, job: RemoteJob, ending: Ending | undefined): number {
  if (!ending) {
    const id = job.id.slice(0, 8);
    shell.io.say(`left ${id} in the background; job attach ${id} brings it back`);
    return shell.interrupted ? INTERRUPTED_STATUS : DETACHED_STATUS;
  }
  if (ending.survivorsJob) shell.hasBackgroundJobs = true;
  const words = [ending.message, ending.hint].filter(Boolean).join('\n');
  if (words) shell.io.say(words);
  if (shell.mode === 'prompt' && ending.status !== 0) shell.io.showFailure?.(ending);
  return ending.status;
}

/** `cd`, `export` and `unset`, which can be given up, get no options: in an image, their changes would not be kept. */
async function withRemembered(shell: Shell, how: Foreground): Promise<Foreground> {
  const { remembered } = shell.target;
  if (!remembered || !how.isLine || how.hasOptions || how.canBeGivenUp) return how;
  const spec = await remembered.specOf(how.spec.command, shell.variablesSet);
  return { ...how, spec: { ...how.spec, ...spec }, encoding: remembered.encoding };
}

/** Runs a command with the user's input, output and Ctrl-C. Resolves with the exit status. */
export async function runInForeground(shell: Shell, asked: Foreground): Promise<number> {
  const how = await withRemembered(shell, asked);
  const { killDisabled = false, encoding } = how;
  const input = shell.mode === 'script' ? 'closed' : how.input;
  const transcoder = await transcoderFor(encoding);
  const early = shell.mode === 'once' && !how.pty;
  const connection = await shell.connect({ early });
  // Read before the input source makes the terminal raw.
  const modes = how.pty && (input === 'keys' || input === 'prompt') ? shell.modesFor(connection) : undefined;
  const keys = input === 'prompt' ? await (await import('./prompt-input.js')).PromptInput.open(shell) : undefined;
  const inputSource = keys?.source ?? (await chooseInputSource(shell, input === 'prompt' ? 'keys' : input));

  const spec: JobSpec = { ...how.spec, killDisabled, input: input !== 'closed' || how.pty === true };
  if (how.pty)
    spec.terminal = {
      ...terminalLikeOurs(how.input === 'keys' || keys !== undefined, modes),
      ...(keys && { prompt: true }),
    };
  if (how.isLine && connection.supports('job-command')) spec.jobCommand = true;
  const interactive = shell.mode === 'prompt' || spec.command.kind === 'login';
  if (interactive && connection.supports('pid')) spec.interactive = true;
  const typedByHand = shell.mode === 'prompt' || (how.pty && canUseTerminal());
  const lifetime = typedByHand ? 'prompt' : 'pipe';
  const { session } = shell;
  const reportId = session?.newReport(spec);
  if (reportId) spec.shellState = { report: reportId, ...session?.historyFor(spec) };
  const job = connection.start(spec, { lifetime, toTerminal: process.stdout.isTTY === true });
  if (early) await shell.wait(connection.welcomed);

  const withoutControls: InputSource = (target) => inputSource({ ...target, onControl: ignore });
  let wasGivenUp = false;
  const withGivingUp: InputSource = (target) =>
    inputSource({
      ...target,
      onControl(control) {
        if (control !== 'interrupt' || job.state !== 'sent') return target.onControl(control);
        wasGivenUp = shell.interrupted = true;
        job.hangUp();
      },
    });
  const source = how.ignoreInterrupt ? withoutControls : how.canBeGivenUp ? withGivingUp : inputSource;
  const ending = await follow(shell, job, source, transcoder);
  if (wasGivenUp) return INTERRUPTED_STATUS;
  await keys?.returnUnread(job, ending);
  if (reportId && ending?.changesFollow) connection.snapshot.expectChanges(reportId);
  // Only a command that was waited for changes the session, so one that ends later can't undo a newer line.
  if (session && reportId && ending?.shellChanged)
    session.applyLine(spec, job.shellReport ?? (await shell.wait(session.fetchReport(reportId))));
  return report(shell, job, ending);
}

/** Runs the one command that the client was started for. */
export function runCommand(shell: Shell, task: CommandTask): Promise<number> {
  const { spec, encoding, pty, noInput, notice, ignoreInterrupt } = task;
  if (notice) shell.io.say(notice);
  const input = noInput ? 'closed' : pty ? 'keys' : 'stream';
  return runInForeground(shell, { spec, encoding, input, pty, killDisabled: pty && canUseTerminal(), ignoreInterrupt });
}

/** Connects the user's input and output to a job until it ends or they detach. Resolves with the exit status. */
export async function attachTo(
  shell: Shell,
  job: RemoteJob,
  inputSource: InputSource,
  transcoder: Transcoder | undefined,
): Promise<number> {
  return report(shell, job, await follow(shell, job, inputSource, transcoder));
}

/** Resolves with undefined if the user has detached. */
function follow(
  shell: Shell,
  job: RemoteJob,
  inputSource: InputSource,
  transcoder: Transcoder | undefined,
): Promise<Ending | undefined> {
  const { terminal, killDisabled } = job.info;
  const resize = (): void => job.resize(screenSize());
  const screen = process.stdout.isTTY ? process.stdout : process.stderr;
  if (terminal) screen.on('resize', resize);
  shell.setForeground(job);
  const onControl = controlsFor(shell, job, killDisabled);
  const release = inputSource({ job, input: transcoder?.inputTo(job.stdin) ?? job.stdin, killDisabled, onControl });
  return showOutput(shell, job, transcoder).finally(() => {
    release();
    screen.off('resize', resize);
    shell.setForeground(undefined);
    shell.io.restoreScreen?.();
  });
}
