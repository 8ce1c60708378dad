import type { FoundJob, JobInfo } from '../../../protocol/messages/requests.js';
import type { Call } from '../table-command.js';
import type { Shell } from '../../foreground/shell.js';
import { findAll, type JobSource, withJobSource } from './source.js';
import { printJob, printJobs } from './print.js';

export { rerun, start } from './start.js';
export { wait } from './wait.js';

const DEFAULT_GRACE_SECONDS = 10;

export function list(call: Call<{ all?: boolean }>): Promise<void> {
  const which = call.options.all ? 'all' : 'kept';
  return withJobSource(call.shell, async (source) =>
    printJobs(call, await source.list(which), 'there are no jobs', false),
  );
}

function whyNoUsage({ connection }: JobSource): string {
  if (!connection) return 'no server answers';
  return connection.supports('job-usage') ? 'the job has not reported it yet' : 'that needs a later server';
}

export function status(call: Call, reference: string): Promise<void> {
  return withJobSource(call.shell, async (source) => {
    const { info, usage } = await source.find(reference, { usage: true });
    await printJob(call, info, { usage, whyUnknown: whyNoUsage(source) });
  });
}

async function whenEnded(shell: Shell, found: FoundJob): Promise<JobInfo> {
  const job = (await shell.connect()).follow(found, { control: false });
  await shell.wait(job.wait()).finally(() => job.detach());
  return job.info;
}

export async function stop(call: Call<{ grace?: number }>): Promise<void> {
  const { shell, options } = call;
  const graceSeconds = options.grace ?? DEFAULT_GRACE_SECONDS;
  const found = await findAll(shell, call.operands);
  const connection = await shell.connect();
  await shell.wait(Promise.all(found.map(({ info }) => connection.request('stop', { job: info.id, graceSeconds }))));
  const ended: JobInfo[] = [];
  for (const job of found) ended.push(await whenEnded(shell, job));
  await printJobs(call, ended, '', false);
}

export async function remove(call: Call): Promise<void> {
  const { shell } = call;
  const jobs = (await findAll(shell, call.operands)).map(({ info }) => info);
  for (const { id } of jobs) await shell.request('remove', { job: id });
  if (call.options.json) await printJobs(call, jobs, '', false);
}
