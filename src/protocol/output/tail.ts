import { ignore } from '../../common/async.js';
import { OutputFollower } from './follower.js';
import { chunksAmong } from '../log/record.js';
import type { FoundJob, OutputPosition } from '../messages/requests.js';
import type { Folder } from '../share/folder.js';
import { OUTPUT_LOG } from '../share/layout.js';

/** Where the last `lines` lines of a job's output begin. It reads only as many of the last chunks as it must. */
export async function positionOfTail(jobs: Folder, job: FoundJob, lines: number): Promise<OutputPosition | undefined> {
  if (job.log === 'none') return undefined;
  const folder = await jobs.child(job.info.id);
  const chunks = chunksAmong(OUTPUT_LOG, await folder.list().finally(() => folder.close()));
  for (let count = 1; ; count *= 2) {
    const chunk = chunks.at(-count) ?? chunks[0] ?? 0;
    const offset = await startOfLastLines(jobs, job, chunk, lines);
    if (offset !== undefined) return { chunk, offset };
    if (count >= chunks.length) return undefined;
  }
}

async function startOfLastLines(
  jobs: Folder,
  { info, key }: FoundJob,
  chunk: number,
  lines: number,
): Promise<number | undefined> {
  const from = { chunk, offset: 0 };
  const follower = new OutputFollower(info.id, Buffer.from(key, 'hex'), { from, onDropped: ignore });
  follower.writerIs('gone');
  let starts: number[] = [];
  let total: number | undefined;
  await follower.follow(jobs, ({ data, end }) => {
    for (let at = data.indexOf(10); at >= 0; at = data.indexOf(10, at + 1)) starts.push(end - data.length + at + 1);
    if (starts.length > 2 * lines + 2) starts = starts.slice(-lines - 1);
    total = end;
  });
  if (starts.at(-1) === total) starts.pop();
  return lines === 0 ? total : starts.at(-lines);
}
