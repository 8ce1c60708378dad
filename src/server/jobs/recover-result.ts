import { hostname } from 'node:os';
import { ignore } from '../../common/async.js';
import { endedInfo, endingWithoutExit, type Ending } from '../../protocol/messages/ending.js';
import { readPublished } from '../../protocol/output/exit-record.js';
import { OutputReader } from '../../protocol/output/reader.js';
import { MOST_SPARE_CHUNKS, chunksAmong } from '../../protocol/log/record.js';
import type { Folder } from '../../protocol/share/folder.js';
import { EXIT_FILE, INFO_FILE, OUTPUT_LOG } from '../../protocol/share/layout.js';
import { LOST_WITH_SERVER } from '../runners/types.js';
import type { JobRecord } from './journal.js';

const CUT_SHORT = 'the end of its output did not reach the share';

function whyLost({ lifetime, host }: JobRecord): string {
  if (lifetime !== 'detached') return LOST_WITH_SERVER;
  if (host === hostname()) return 'lost: its keeper was killed, or the machine was restarted';
  return `lost: it was started on ${host}, where this server can't reach it\nIf it still runs there, its output still arrives.`;
}

/** For a log without its last record. Given the command's own status, a client would take the output for complete. */
function endingOfCutLog(record: JobRecord): Ending {
  const { ending } = record.info;
  if (!ending) return endingWithoutExit('lost', whyLost(record));
  if (record.lifetime === 'detached' || ending.reason === 'lost')
    return { ...ending, message: ending.message ?? CUT_SHORT };
  return endingWithoutExit('lost', `lost: the command ended with status ${ending.status}, but ${CUT_SHORT}`);
}

/** The newest chunk can be empty, and so can spare ones after it, so reading begins before those. */
async function endingInLog(folder: Folder, key: Buffer, chunks: number[]): Promise<Ending | undefined> {
  const [chunk = 0] = chunks.slice(-2 - MOST_SPARE_CHUNKS);
  const reader = new OutputReader(folder, key, ignore, { offset: 0, chunk });
  try {
    for (;;) {
      const { ending, more } = await reader.poll();
      if (ending || !more) return ending;
    }
  } finally {
    await reader.close();
  }
}

/** For a job whose end this server did not see: its ending from the exit record or the log, or else `lost`. */
export async function recoverResult(jobs: Folder, record: JobRecord): Promise<Pick<JobRecord, 'info' | 'log'>> {
  const key = Buffer.from(record.key, 'hex');
  const folder = await jobs.child(record.info.id).catch(ignore);
  const chunks = chunksAmong(OUTPUT_LOG, (await folder?.list().catch(ignore)) ?? []);
  const published = folder && (await readPublished(folder, EXIT_FILE, key).catch(ignore));
  const logged = folder && !published?.ending ? await endingInLog(folder, key, chunks).catch(ignore) : undefined;
  await folder?.close();
  const { background, stopped, cwd } = record.info;
  const info = published?.ending
    ? { ...published, background: published.background || background, stopped: stopped ?? published.stopped, cwd }
    : endedInfo(record.info, logged ?? endingOfCutLog(record));
  return { info, log: chunks.length > 0 ? 'broken' : 'none' };
}

async function filesOf(jobs: Folder, id: string): Promise<string[]> {
  const folder = await jobs.child(id).catch(ignore);
  const names = (await folder?.list().catch(ignore)) ?? [];
  await folder?.close();
  return names;
}

function hasLogOrExit(names: string[]): boolean {
  return names.includes(EXIT_FILE) || chunksAmong(OUTPUT_LOG, names).length > 0;
}

/** Whether a detached job's folder is still as it was made when the job was accepted, with no log. */
export async function neverBegan(jobs: Folder, id: string): Promise<boolean> {
  const names = await filesOf(jobs, id);
  return names.includes(INFO_FILE) && !hasLogOrExit(names);
}

/** Whether the share shows that a job has started or ended. Its record may not, if the server's disk was full. */
export async function leftQueue(jobs: Folder, id: string): Promise<boolean> {
  return hasLogOrExit(await filesOf(jobs, id));
}
