import type { JobInfo, Params } from '../../protocol/messages/requests.js';
import type { Connection } from '../connection/connection.js';

/** A long list comes in several messages. */
export async function listJobs(connection: Connection, which: Params<'jobs'>['which']): Promise<JobInfo[]> {
  const all: JobInfo[] = [];
  for (let from: number | undefined = 0; from !== undefined;) {
    const page: { jobs: JobInfo[]; next?: number } = await connection.request('jobs', { which, from });
    all.push(...page.jobs);
    from = page.next;
  }
  return all;
}
