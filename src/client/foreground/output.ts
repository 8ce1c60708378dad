import { free } from '../../protocol/heap.js';
import type { Ending } from '../../protocol/job/ending.js';
import { formatSize } from '../../protocol/job/quantities.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { OutputFailed } from '../shell/failures.js';
import type { Shell } from '../shell/shell.js';
import { Transcoder } from './encoding.js';

export function describeDropped(bytes: number): string {
  return `${formatSize(bytes)} of output (${bytes} bytes) was dropped here: the server keeps only the newest (--keep-output)`;
}

export async function transcoderFor(encoding: string | undefined): Promise<Transcoder | undefined> {
  return encoding === undefined ? undefined : Transcoder.open(encoding);
}

export async function showOutput(
  shell: Shell,
  job: RemoteJob,
  transcoder: Transcoder | undefined,
): Promise<Ending | undefined> {
  const { front } = shell;
  job.on('dropped', (bytes) => front.say(describeDropped(bytes)));
  try {
    const ending = await job.read(async (stream, data) => {
      await front.write(stream, transcoder?.output(stream, data) ?? data);
      if (!transcoder) free(data);
    });
    if (transcoder)
      for (const stream of ['stdout', 'stderr'] as const) await front.write(stream, transcoder.endOutput(stream));
    return ending;
  } catch (error) {
    if (error instanceof OutputFailed) job.hangUp();
    throw error;
  }
}
