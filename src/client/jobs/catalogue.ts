import { ignore } from '../../protocol/deadline.js';
import { pickJob } from '../../protocol/job/pick.js';
import type { FoundJob, JobInfo } from '../../protocol/messages/requests.js';
import type { Folder } from '../../protocol/share/folder.js';
import type { Connection } from '../connection/connection.js';
import { NoServerError, closeFolders, discover } from '../connection/discovery.js';
import type { Shell } from '../shell/shell.js';
import { listJobs } from './list.js';
import { jobsOnShare } from './share-jobs.js';

/** Where jobs are looked up: with the server, or on the share when there is none. */
export interface Catalogue {
  connection: Connection | undefined;
  /** `jobs/` on the share. */
  folder: Folder;
  list(which: 'kept' | 'all'): Promise<JobInfo[]>;
  find(reference: string): Promise<FoundJob>;
}

export async function withCatalogue<T>(shell: Shell, use: (catalogue: Catalogue) => Promise<T>): Promise<T> {
  let absence: NoServerError | undefined;
  const connection = await shell.connect().catch((error: unknown) => {
    if (!(error instanceof NoServerError)) throw error;
    absence = error;
  });
  if (connection && connection.link !== 'waiting-for-server') {
    return use({
      connection,
      folder: connection.folders.jobs,
      list: (which) => shell.wait(listJobs(connection, which)),
      find: (job) => shell.wait(connection.request('find', { job })),
    });
  }
  const folders = await shell.wait(
    discover(shell.target.dir).catch((error: unknown) => Promise.reject(absence ?? error)),
  );
  try {
    shell.front.say("no server answers; this is what the share holds of this client's jobs");
    return await use(shareCatalogue(folders.jobs, await shell.wait(jobsOnShare(folders.jobs))));
  } finally {
    closeFolders(folders).catch(ignore);
  }
}

function shareCatalogue(folder: Folder, jobs: FoundJob[]): Catalogue {
  const infos = jobs.map(({ info }) => info);
  return {
    connection: undefined,
    folder,
    list: async (which) => infos.filter(({ background }) => background || which === 'all'),
    find: async (reference) => jobs[infos.indexOf(pickJob(infos, reference))] as FoundJob,
  };
}
