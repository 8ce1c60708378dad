import { FakeCmdError } from '../../../common/errors.js';
import { parseFrom } from '../../../common/units.js';
import type { Command } from '../../../protocol/messages/spec.js';
import type { FoundJob, JobInfo } from '../../../protocol/messages/requests.js';
import { jobSpecFrom, type JobOptions } from '../job-options.js';
import { printValue } from '../print.js';
import type { Call } from '../table-command.js';
import { terminalLikeOurs } from '../../foreground/input-source.js';
import type { Shell } from '../../foreground/shell.js';
import { warnOfUnreadInput } from '../../foreground/unread-input.js';
import { withJobSource } from './source.js';
import { printJob, printJobs } from './print.js';
import { secondsUntil } from './start-time.js';

const DEFAULT_GRACE_SECONDS = 10;
const MAX_NAME_LENGTH = 128;

function parseName(text: string): string {
  if (text && text.length <= MAX_NAME_LENGTH && !text.startsWith('-')) return text;
  throw new FakeCmdError('usage', `expected 1 to ${MAX_NAME_LENGTH} characters that don't begin with -`);
}

interface StartOptions extends JobOptions {
  name?: string;
  at?: string;
  pty?: boolean;
  killDisabled?: boolean;
}

export async function start(call: Call<StartOptions>): Promise<void> {
  const { shell, options } = call;
  const spec = await jobSpecFrom(options, call.command as Command);
  spec.killDisabled = options.killDisabled ?? false;
  const name = options.name === undefined ? undefined : parseFrom('--name', parseName, options.name);
  const delaySeconds =
    options.at === undefined ? undefined : parseFrom('--at', (text) => secondsUntil(text, new Date()), options.at);
  const connection = await shell.connect();
  if (options.pty) Object.assign(spec, { input: true, terminal: terminalLikeOurs(true, shell.modesFor(connection)) });
  if (shell.session?.givesTerminal) spec.interactive = true;
  warnOfUnreadInput(shell, 'first send it to a file, with: fake-cmd-client DIR -- "cat >FILE"');
  shell.hasBackgroundJobs = true;
  await printValue(call, 'id', await shell.wait(connection.submit(spec, { name, delaySeconds })));
}

export function list(call: Call<{ all?: boolean }>): Promise<void> {
  const which = call.options.all ? 'all' : 'kept';
  return withJobSource(call.shell, async (source) =>
    printJobs(call, await source.list(which), 'there are no jobs', false),
  );
}

export function status(call: Call, reference: string): Promise<void> {
  return withJobSource(call.shell, async (source) => printJob(call, (await source.find(reference)).info));
}

/** Finds all before acting on any, so that a mistyped name changes nothing. */
async function findAll(shell: Shell, references: string[]): Promise<FoundJob[]> {
  const connection = await shell.connect();
  const found = await shell.wait(Promise.all(references.map((job) => connection.request('find', { job }))));
  return [...new Map(found.map((job) => [job.info.id, job])).values()];
}

/** Unless `quiet`, the status line says if the job is still queued. */
async function whenEnded(shell: Shell, found: FoundJob, { quiet = false } = {}): Promise<JobInfo> {
  const job = (await shell.connect()).follow(found, { control: false });
  await (quiet ? shell.wait(job.wait()).finally(() => job.detach()) : shell.waitOn(job, job.wait()));
  return job.info;
}

export async function wait(call: Call, reference: string): Promise<number> {
  const [found] = (await findAll(call.shell, [reference])) as [FoundJob];
  const info = await whenEnded(call.shell, found);
  if (call.options.json) await printJob(call, info);
  else if (info.ending?.message) call.shell.io.say(info.ending.message);
  return info.ending?.status ?? 255;
}

export async function stop(call: Call<{ grace?: number }>): Promise<void> {
  const { shell, options } = call;
  const graceSeconds = options.grace ?? DEFAULT_GRACE_SECONDS;
  const found = await findAll(shell, call.operands);
  const connection = await shell.connect();
  await shell.wait(Promise.all(found.map(({ info }) => connection.request('stop', { job: info.id, graceSeconds }))));
  const ended: JobInfo[] = [];
  for (const job of found) ended.push(await whenEnded(shell, job, { quiet: true }));
  await printJobs(call, ended, '', false);
}

export async function remove(call: Call): Promise<void> {
  const { shell } = call;
  const jobs = (await findAll(shell, call.operands)).map(({ info }) => info);
  for (const { id } of jobs) await shell.request('remove', { job: id });
  if (call.options.json) await printJobs(call, jobs, '', false);
}
