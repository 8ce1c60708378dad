import { FakeCmdError } from '../../../common/errors.js';
import type { FoundJob, JobInfo, OutputPosition } from '../../../protocol/messages/requests.js';
import { screenSize } from '../../foreground/input-source.js';
import { transcoderFor } from '../../foreground/encoding.js';
import { attachTo, chooseInputSource } from '../../foreground/run.js';
import type { Shell } from '../../foreground/shell.js';

const RECENT_LINES = 10;
const CLEAR_SCREEN = '\x1b[0m\x1b[H\x1b[2J';

/** Puts the user back at a job, as if they had just typed its command. */
export async function attach(shell: Shell, reference: string, encoding?: string): Promise<number> {
  if (shell.target.fromWithin)
    throw new FakeCmdError(
      'usage',
      'job attach needs a line of the prompt to itself\nHere, job logs -f follows the output.',
    );
  const transcoder = await transcoderFor(encoding);
  const connection = await shell.connect();
  const found = await shell.request('find', { job: reference });
  const inputSource = await chooseInputSource(shell, inputFor(shell, found.info));
  const from = await resumePosition(shell, found);
  return attachTo(shell, connection.follow(found, { control: true, from }), inputSource, transcoder);
}

/** Only a person's keys are attached: the end of a script's stdin would close the job's input for good. */
function inputFor(shell: Shell, { terminal, input }: JobInfo): 'keys' | 'lines' | 'untouched' {
  if (!input || !shell.isInteractive) return 'untouched';
  return terminal ? 'keys' : 'lines';
}

/** Where to resume output. A terminal is redrawn; pipes go on from where we detached, or show their last lines. */
async function resumePosition(shell: Shell, found: FoundJob): Promise<OutputPosition | undefined> {
  const { id, terminal } = found.info;
  if (terminal && process.stdout.isTTY) {
    const { screen } = await shell.request('screen', { job: id, size: screenSize() });
    if (screen) return shell.io.write('stdout', CLEAR_SCREEN + screen.codes).then(() => screen);
  }
  const left = shell.detached.findLast((job) => job.id === id);
  if (left) return { chunk: 0, offset: left.shown };
  return shell.wait((await shell.connect()).logs.tail(found, RECENT_LINES));
}
