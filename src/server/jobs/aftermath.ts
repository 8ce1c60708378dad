import { hostname } from 'node:os';
import { ignore } from '../../protocol/deadline.js';
import { endedInfo, endingWithoutExit, type Ending } from '../../protocol/job/ending.js';
import { readPublished } from '../../protocol/job/exit-record.js';
import { OutputReader } from '../../protocol/job/output-reader.js';
import { chunksAmong } from '../../protocol/log/record.js';
import type { Folder } from '../../protocol/share/folder.js';
import { EXIT_FILE, INFO_FILE, OUTPUT_LOG } from '../../protocol/share/layout.js';
import { LOST_WITH_SERVER } from './execution/types.js';
import type { JobRecord } from './journal.js';

const CUT_SHORT = 'the end of its output did not reach the share';

function whyLost({ lifetime, host }: JobRecord): string {
  if (lifetime !== 'detached') return LOST_WITH_SERVER;
  if (host === hostname()) return 'lost: its keeper was killed, or the machine was restarted';
  return `lost: it was started on ${host}, where this server can't reach it\nIf it still runs there, its output still arrives.`;
}

/** For a log without its last record. A command's own status would tell its client that it has all of the output. */
function endingOfCutLog(record: JobRecord): Ending {
  const { ending } = record.info;
  if (!ending) return endingWithoutExit('lost', whyLost(record));
  if (record.lifetime === 'detached' || ending.reason === 'lost')
    return { ...ending, message: ending.message ?? CUT_SHORT };
  return endingWithoutExit('lost', `lost: the command ended with status ${ending.status}, but ${CUT_SHORT}`);
}

/** The newest chunk can be empty, so the one before it is read too. */
async function endingInLog(folder: Folder, key: Buffer, chunks: number[]): Promise<Ending | undefined> {
  const reader = new OutputReader(folder, key, ignore, { offset: 0, chunk: chunks.at(-2) ?? chunks.at(-1) ?? 0 });
  try {
    for (;;) {
      const { ending, more } = await reader.poll();
      if (ending || !more) return ending;
    }
  } finally {
    await reader.close();
  }
}

/** How a job ended whose log this server did not see completed: as the share says, or else lost. */
export async function aftermath(jobs: Folder, record: JobRecord): Promise<Pick<JobRecord, 'info' | 'log'>> {
  const key = Buffer.from(record.key, 'hex');
  const folder = await jobs.child(record.info.id).catch(ignore);
  const chunks = chunksAmong(OUTPUT_LOG, (await folder?.list().catch(ignore)) ?? []);
  const published = folder && (await readPublished(folder, EXIT_FILE, key).catch(ignore));
  const logged = folder && !published?.ending ? await endingInLog(folder, key, chunks).catch(ignore) : undefined;
  await folder?.close();
  const info = published?.ending
    ? { ...published, background: published.background || record.info.background }
    : endedInfo(record.info, logged ?? endingOfCutLog(record));
  return { info, log: chunks.length > 0 ? 'broken' : 'none' };
}

/** Whether a detached job's folder is still as it was made when the job was accepted, with no log. */
export async function neverBegan(jobs: Folder, id: string): Promise<boolean> {
  const folder = await jobs.child(id).catch(ignore);
  const names = (await folder?.list().catch(ignore)) ?? [];
  await folder?.close();
  return names.includes(INFO_FILE) && !names.includes(EXIT_FILE) && chunksAmong(OUTPUT_LOG, names).length === 0;
}
