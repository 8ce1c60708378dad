import type { FoundJob, JobInfo, OutputPlace } from '../../protocol/messages/requests.js';
import type { Connection } from '../connection/connection.js';
import { screenSize } from '../foreground/feeder.js';
import { transcoderFor } from '../foreground/output.js';
import { attend, chooseFeeder } from '../foreground/run.js';
import { canUseTerminal, type Shell } from '../shell/shell.js';
import { placeOfTail } from './tail.js';

const RECENT_LINES = 10;
const CLEAR_SCREEN = '\x1b[0m\x1b[H\x1b[2J';

/** Puts the user back at a job, as if they had just typed its command. */
export async function attach(shell: Shell, reference: string, encoding?: string): Promise<number> {
  const transcoder = await transcoderFor(encoding);
  const connection = await shell.connect();
  const found = await shell.wait(connection.request('find', { job: reference }));
  const feeder = await chooseFeeder(shell, inputFor(shell, found.info));
  const from = await resumePlace(shell, connection, found);
  return attend(shell, connection.follow(found, { steer: true, from }), feeder, transcoder);
}

/** Without a person at the keys, the job's input is left as it is: an end-of-file here must not close it for good. */
function inputFor(shell: Shell, { terminal, input }: JobInfo): 'keys' | 'lines' | 'untouched' {
  if (!input || shell.mode === 'script' || !canUseTerminal()) return 'untouched';
  return terminal ? 'keys' : 'lines';
}

/** A terminal is redrawn. Pipes go on from where this session left them, or else with their last lines. */
async function resumePlace(shell: Shell, connection: Connection, found: FoundJob): Promise<OutputPlace | undefined> {
  const { id, terminal } = found.info;
  if (terminal && process.stdout.isTTY) {
    const { screen } = await shell.wait(connection.request('screen', { job: id, size: screenSize() }));
    if (screen) return shell.front.write('stdout', CLEAR_SCREEN + screen.codes).then(() => screen);
  }
  const left = shell.detached.findLast((job) => job.id === id);
  return left
    ? { chunk: 0, offset: left.shown }
    : shell.wait(placeOfTail(connection.folders.jobs, found, RECENT_LINES));
}
