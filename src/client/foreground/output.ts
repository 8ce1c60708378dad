import type { Ending } from '../../protocol/messages/ending.js';
import { formatSize } from '../../common/units.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { OutputFailed, STREAMS } from '../terminal/user-io.js';
import type { Shell } from './shell.js';
import type { Transcoder } from './encoding.js';

export function describeDropped(bytes: number): string {
  return `${formatSize(bytes)} of output (${bytes} bytes) was dropped here: the server keeps only the newest (--keep-output); server_restart --keep-output SIZE keeps more from then on`;
}

export async function showOutput(
  shell: Shell,
  job: RemoteJob,
  transcoder: Transcoder | undefined,
): Promise<Ending | undefined> {
  const { io } = shell;
  job.on('dropped', (bytes) => io.say(describeDropped(bytes)));
  try {
    const ending = await job.read(async (stream, data) => {
      if (shell.outputHold) await shell.outputHold;
      await io.write(stream, transcoder?.output(stream, data) ?? data);
    });
    if (transcoder) for (const stream of STREAMS) await io.write(stream, transcoder.endOutput(stream));
    return ending;
  } catch (error) {
    if (error instanceof OutputFailed) job.hangUp();
    throw error;
  }
}
