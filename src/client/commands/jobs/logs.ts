import { FakeCmdError } from '../../../common/errors.js';
import type { FoundJob, OutputPosition } from '../../../protocol/messages/requests.js';
import type { Call } from '../table-command.js';
import { type Transcoder, transcoderFor } from '../../foreground/encoding.js';
import { describeDropped, showOutput } from '../../foreground/output.js';
import type { Shell } from '../../foreground/shell.js';
import { withJobSource, type JobSource } from './source.js';

const NOT_STARTED = 'it has not started, so there is no output yet';

interface Reading {
  job: FoundJob;
  from: OutputPosition | undefined;
  follow: boolean;
  transcoder: Transcoder | undefined;
}

export async function logs(
  { shell, options }: Call<{ tail?: number; follow?: boolean; encoding?: string }>,
  reference: string,
): Promise<void> {
  const lines = options.tail;
  const transcoder = await transcoderFor(options.encoding);
  await withJobSource(shell, async (source) => {
    const job = await source.find(reference);
    const { ending, background, id } = job.info;
    if (job.log === 'none' && ending && !background) {
      throw new FakeCmdError('not-found', `no output of job ${id} is kept: a pipe's is deleted once it has been read`);
    }
    const from = lines === undefined ? undefined : await shell.wait(source.logs.tail(job, lines));
    const reading = { job, from, transcoder, follow: !!options.follow && !ending };
    const show = reading.follow && source.connection ? followWithServer : readLog;
    await show(shell, source, reading).finally(() => shell.io.restoreScreen?.());
  });
}

/** Only the server can say when a queued job starts, or that one was lost. */
async function followWithServer(
  shell: Shell,
  { connection }: JobSource,
  { job, from, transcoder }: Reading,
): Promise<void> {
  const remote = connection?.follow(job, { control: false, from });
  if (remote) await shell.waitOn(remote, showOutput(shell, remote, transcoder));
}

async function readLog(shell: Shell, { logs }: JobSource, { job, from, follow, transcoder }: Reading): Promise<void> {
  const { io } = shell;
  if (job.log === 'none') return io.say(job.info.ending?.message ?? NOT_STARTED);
  const follower = logs.open(job.info, Buffer.from(job.key, 'hex'), {
    from,
    onDropped: (bytes) => io.say(describeDropped(bytes)),
  });
  if (!follow) follower.writerIs(job.log === 'complete' ? 'complete' : 'gone');
  const reading = follower.follow(({ stream, data }) => io.write(stream, transcoder?.output(stream, data) ?? data));
  const ending = await shell.wait(reading).finally(() => follower.stop());
  const expected = job.info.ending;
  if (!ending && expected && expected.reason !== 'lost' && !expected.message) {
    throw new FakeCmdError(
      'failed',
      `the output of job ${job.info.id} stops short of its end: its files on the share were changed`,
    );
  }
}
