import { orZero } from '../../protocol/command-line/options.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { OutputFollower } from '../../protocol/job/output-follower.js';
import { parseCount } from '../../protocol/job/quantities.js';
import type { FoundJob, OutputPlace } from '../../protocol/messages/requests.js';
import type { Call } from '../commands/table-command.js';
import type { Transcoder } from '../foreground/encoding.js';
import { describeDropped, showOutput, transcoderFor } from '../foreground/output.js';
import type { Shell } from '../shell/shell.js';
import { withCatalogue, type Catalogue } from './catalogue.js';
import { placeOfTail } from './tail.js';

interface Reading {
  job: FoundJob;
  from: OutputPlace | undefined;
  follow: boolean;
  transcoder: Transcoder | undefined;
}

export async function logs({ shell, options }: Call, reference: string): Promise<void> {
  const lines = options.parsed('tail', orZero(parseCount));
  const transcoder = await transcoderFor(options.text('encoding'));
  await withCatalogue(shell, async (catalogue) => {
    const job = await catalogue.find(reference);
    const { ending, background, id } = job.info;
    if (job.log === 'none' && ending && !background) {
      throw new FakeCmdError('not-found', `no output of job ${id} is kept: a pipe's is deleted once it has been read`);
    }
    const from = lines === undefined ? undefined : await shell.wait(placeOfTail(catalogue.folder, job, lines));
    const reading = { job, from, transcoder, follow: options.has('follow') && !ending };
    await (reading.follow && catalogue.connection ? followWithServer : readFromShare)(
      shell,
      catalogue,
      reading,
    ).finally(() => shell.front.tidy?.());
  });
}

/** Only the server can say when a queued job starts, or that one was lost. */
async function followWithServer(
  shell: Shell,
  { connection }: Catalogue,
  { job, from, transcoder }: Reading,
): Promise<void> {
  const remote = connection?.follow(job, { steer: false, from });
  if (remote) await shell.waitOn(remote, showOutput(shell, remote, transcoder));
}

async function readFromShare(
  shell: Shell,
  { folder }: Catalogue,
  { job, from, follow, transcoder }: Reading,
): Promise<void> {
  const { front } = shell;
  if (job.log === 'none') return front.say(job.info.ending?.message ?? 'it has not started, so there is no output yet');
  const follower = new OutputFollower(job.info.id, Buffer.from(job.key, 'hex'), {
    from,
    onDropped: (bytes) => front.say(describeDropped(bytes)),
  });
  if (!follow) follower.writerIs(job.log === 'complete' ? 'complete' : 'gone');
  const reading = follower.follow(folder, ({ stream, data }) =>
    front.write(stream, transcoder?.output(stream, data) ?? data),
  );
  const ending = await shell.wait(reading).finally(() => follower.stop());
  const expected = job.info.ending;
  if (!ending && expected && expected.reason !== 'lost' && !expected.message) {
    throw new FakeCmdError(
      'failed',
      `the output of job ${job.info.id} stops short of its end: its files on the share were changed`,
    );
  }
}
