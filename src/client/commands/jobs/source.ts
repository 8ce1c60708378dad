import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { pickJob } from '../../../protocol/messages/pick-job.js';
import type { FoundJob, JobInfo, Result } from '../../../protocol/messages/requests.js';
import type { Folder } from '../../../protocol/share/folder.js';
import type { Connection } from '../../connection/connection.js';
import { NoServerError, closeFolders, discover } from '../../connection/discovery.js';
import { logsOnShare, type LogSource } from '../../connection/job-logs.js';
import type { Shell } from '../../foreground/shell.js';
import { readPublished } from '../../../protocol/output/exit-record.js';
import { chunksAmong } from '../../../protocol/log/record.js';
import { jobKeys } from '../../../protocol/session/identity.js';
import { EXIT_FILE, ID, INFO_FILE, OUTPUT_LOG } from '../../../protocol/share/layout.js';
import { clientIdentity } from '../../connection/trust.js';

const NO_LOGS_WITHOUT_SERVER =
  "In this folder, jobs and their logs lie on the server's own disk, and can't be read without it.";

/** Where jobs are looked up: with the server, or on the share when there is none. */
export interface JobSource {
  connection: Connection | undefined;
  logs: LogSource;
  list(which: 'kept' | 'all'): Promise<JobInfo[]>;
  find(reference: string, wanted?: { usage: boolean }): Promise<Result<'find'>>;
}

/** The jobs in the order of their references, each once. */
export async function findEach(connection: Connection, references: string[]): Promise<FoundJob[]> {
  const found = await Promise.all(references.map((job) => connection.request('find', { job })));
  return [...new Map(found.map((job) => [job.info.id, job])).values()];
}

/** Finds all before acting on any, so that a mistyped name changes nothing. */
export async function findAll(shell: Shell, references: string[]): Promise<FoundJob[]> {
  return shell.wait(findEach(await shell.connect(), references));
}

export async function withJobSource<T>(shell: Shell, use: (source: JobSource) => Promise<T>): Promise<T> {
  let absence: NoServerError | undefined;
  const connection = await shell.connect().catch((error: unknown) => {
    if (!(error instanceof NoServerError)) throw error;
    if (error.byFiles) throw new FakeCmdError(error.kind, `${error.message}\n${NO_LOGS_WITHOUT_SERVER}`);
    absence = error;
  });
  if (connection && (connection.state !== 'waiting-for-server' || !connection.route.folders)) {
    return use({
      connection,
      logs: connection.logs,
      list: (which) => shell.wait(connection.listJobs(which)),
      find: (job, wanted) => shell.request('find', { job, ...wanted }),
    });
  }
  const discovery = discover(shell.target.dir);
  try {
    const folders = await shell.wait(discovery.catch((error: unknown) => Promise.reject(absence ?? error)));
    shell.io.say("no server answers; this is what the share holds of this client's jobs");
    return await use(shareSource(folders.jobs, await shell.wait(jobsOnShare(folders.jobs))));
  } finally {
    // After Ctrl-C the discovery may still be running.
    discovery.then(closeFolders).catch(ignore);
  }
}

function shareSource(folder: Folder, jobs: FoundJob[]): JobSource {
  const infos = jobs.map(({ info }) => info);
  return {
    connection: undefined,
    logs: logsOnShare(() => folder),
    list: async (which) => infos.filter(({ background }) => background || which === 'all'),
    find: async (reference) => jobs[infos.indexOf(pickJob(infos, reference))] as FoundJob,
  };
}

/**
 * This client's jobs, read from the share alone, oldest first. Other clients' are encrypted with keys that it lacks.
 */
async function jobsOnShare(jobs: Folder): Promise<FoundJob[]> {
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
