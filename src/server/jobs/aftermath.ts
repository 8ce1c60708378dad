import { hostname } from 'node:os';
import { ignore } from '../../protocol/deadline.js';
import { endedInfo, endingWithoutExit } from '../../protocol/job/ending.js';
import { readPublished } from '../../protocol/job/exit-record.js';
import { chunksAmong } from '../../protocol/log/record.js';
import type { Folder } from '../../protocol/share/folder.js';
import { EXIT_FILE, OUTPUT_LOG } from '../../protocol/share/layout.js';
import type { JobRecord } from './journal.js';
import { LOST_WITH_SERVER } from './execution/types.js';

function whyLost({ lifetime, host }: JobRecord): string {
  if (lifetime !== 'detached') return LOST_WITH_SERVER;
  if (host === hostname()) return 'lost: its keeper was killed, or the machine was restarted';
  return `lost: it was started on ${host}, where this server can't reach it\nIf it still runs there, its output still arrives.`;
}

/** How a job ended that this server did not see end: as its exit record on the share says, or else lost. */
export async function aftermath(jobs: Folder, record: JobRecord): Promise<Pick<JobRecord, 'info' | 'log'>> {
  const folder = await jobs.child(record.info.id).catch(ignore);
  const names = (await folder?.list().catch(ignore)) ?? [];
  const published = folder && (await readPublished(folder, EXIT_FILE, Buffer.from(record.key, 'hex')).catch(ignore));
  await folder?.close();
  const info = published?.ending
    ? { ...published, background: published.background || record.info.background }
    : endedInfo(record.info, endingWithoutExit('lost', whyLost(record)));
  return { info, log: chunksAmong(OUTPUT_LOG, names).length > 0 ? 'broken' : 'none' };
}
