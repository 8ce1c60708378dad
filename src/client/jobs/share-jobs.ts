import { ignore } from '../../protocol/deadline.js';
import { readPublished } from '../../protocol/job/exit-record.js';
import { chunksAmong } from '../../protocol/log/record.js';
import type { FoundJob } from '../../protocol/messages/requests.js';
import { jobKeys } from '../../protocol/session/identity.js';
import type { Folder } from '../../protocol/share/folder.js';
import { EXIT_FILE, ID, INFO_FILE, OUTPUT_LOG } from '../../protocol/share/layout.js';
import { clientIdentity } from '../connection/identity.js';

/** The jobs that this client started, from the share alone, oldest first. Other clients' are sealed to it. */
export async function jobsOnShare(jobs: Folder): Promise<FoundJob[]> {
  const keyOf = jobKeys(await clientIdentity());
  const found: FoundJob[] = [];
  for (const id of (await jobs.list()).filter((name) => ID.test(name))) {
    const job = await readJob(jobs, id, keyOf(id)).catch(ignore);
    if (job) found.push(job);
  }
  return found.sort((a, b) => a.info.submittedAt.localeCompare(b.info.submittedAt));
}

async function readJob(jobs: Folder, id: string, key: Buffer): Promise<FoundJob | undefined> {
  const folder = await jobs.child(id);
  try {
    const names = await folder.list();
    const file = ([EXIT_FILE, INFO_FILE] as const).find((name) => names.includes(name));
    const info = file && (await readPublished(folder, file, key));
    if (!info) return undefined;
    const hasLog = chunksAmong(OUTPUT_LOG, names).length > 0;
    if (hasLog && !info.ending && !info.slurm) info.state = 'running';
    return { info, key: key.toString('hex'), log: !hasLog ? 'none' : info.ending ? 'broken' : 'open' };
  } finally {
    await folder.close();
  }
}
