import type { Ending } from '../../protocol/job/ending.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { INTERRUPTED_STATUS } from '../shell/failures.js';
import type { Control } from '../shell/front.js';
import { canUseTerminal, type Shell } from '../shell/shell.js';
import type { Transcoder } from './encoding.js';
import { type Feeder, feedNothing, feedStdin, screenSize, terminalLikeOurs } from './feeder.js';
import { describePress, interruptStep } from './ladder.js';
import { showOutput, transcoderFor } from './output.js';

/** As a shell reports a command stopped by Ctrl-Z. */
const DETACHED_STATUS = 148;

export interface Foreground {
  spec: JobSpec;
  /** `lines` are edited here and `keys` go raw. Without a terminal both are a `stream`; in a script all are `closed`. */
  input: 'closed' | 'stream' | 'lines' | 'keys';
  /** The command gets a terminal. */
  pty?: boolean;
  killDisabled?: boolean;
  encoding?: string;
}

export async function chooseFeeder(shell: Shell, input: Foreground['input'] | 'untouched'): Promise<Feeder> {
  if (input === 'closed') return feedNothing(shell.front);
  if (input === 'untouched') return ({ onControl }) => shell.front.watch(onControl);
  if (input === 'stream' || !canUseTerminal()) return feedStdin(shell.front);
  const terminal = await shell.takeTerminal();
  if (input === 'keys') return (await import('./feed-keys.js')).feedKeys(terminal);
  return (await import('./feed-lines.js')).feedLines(terminal);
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
      shell.front.say(describePress(presses, killDisabled, job.state === 'queued'));
      job.signal(step);
    }
  };
}

function report(shell: Shell, job: RemoteJob, ending: Ending | undefined): number {
  if (!ending) {
    const id = job.id.slice(0, 8);
    shell.front.say(`left ${id} in the background; job attach ${id} brings it back`);
    return shell.interrupted ? INTERRUPTED_STATUS : DETACHED_STATUS;
  }
  const words = [ending.message, ending.hint].filter(Boolean).join('\n');
  if (words) shell.front.say(words);
  if (shell.mode === 'prompt' && ending.status !== 0) shell.front.showFailure?.(ending);
  return ending.status;
}

/** Runs a command with the user at its input, output and Ctrl-C. Resolves with the status to exit with. */
export async function runInForeground(shell: Shell, how: Foreground): Promise<number> {
  const { killDisabled = false, encoding } = how;
  const input = shell.mode === 'script' ? 'closed' : how.input;
  const transcoder = await transcoderFor(encoding);
  const connection = await shell.connect();
  const feeder = await chooseFeeder(shell, input);

  const spec: JobSpec = { ...how.spec, killDisabled, input: input !== 'closed' || how.pty === true };
  if (how.pty) spec.terminal = terminalLikeOurs(how.input === 'keys');
  const typedByHand = shell.mode === 'prompt' || (how.pty && canUseTerminal());
  const lifetime = typedByHand ? 'prompt' : 'pipe';
  const job = connection.start(spec, { lifetime, toTerminal: process.stdout.isTTY === true });

  return attend(shell, job, feeder, transcoder);
}

/** Puts the user at a job until it ends or they leave it. Resolves with the status to exit with. */
export async function attend(
  shell: Shell,
  job: RemoteJob,
  feeder: Feeder,
  transcoder: Transcoder | undefined,
): Promise<number> {
  const { terminal, killDisabled } = job.info;
  const resize = (): void => job.resize(screenSize());
  const screen = process.stdout.isTTY ? process.stdout : process.stderr;
  if (terminal) screen.on('resize', resize);
  shell.setForeground(job);
  const onControl = controlsFor(shell, job, killDisabled);
  const release = feeder({ job, input: transcoder?.inputTo(job.stdin) ?? job.stdin, killDisabled, onControl });
  const ending = await showOutput(shell, job, transcoder).finally(() => {
    release();
    screen.off('resize', resize);
    shell.setForeground(undefined);
    shell.front.tidy?.();
  });
  return report(shell, job, ending);
}
