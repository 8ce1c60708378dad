import type { Result } from '../../protocol/messages/requests.js';
import type { Job } from '../jobs/job.js';

/** More than a screen can show. */
const MOST_OF_EACH = 100;

/** What a dashboard shows of these jobs: those that run, the front of the queue, and the latest in the background. */
export async function overview(jobs: Job[]): Promise<Result<'overview'>> {
  const running = jobs.filter(({ info }) => info.state === 'running');
  const queued = jobs.filter(({ info }) => info.state === 'queued');
  const finished = jobs.filter(({ info }) => info.ending && info.background).reverse();
  const shown = [running, queued, finished].flatMap((group) => group.slice(0, MOST_OF_EACH));
  const rows = shown.map(async ({ info, execution }) => ({ info, usage: (await execution?.usage()) ?? null }));
  return { running: running.length, queued: queued.length, jobs: await Promise.all(rows) };
}
