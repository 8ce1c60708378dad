import { orZero } from '../../protocol/command-line/options.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { parseDuration } from '../../protocol/job/quantities.js';
import type { Command } from '../../protocol/job/spec.js';
import type { FoundJob, JobInfo } from '../../protocol/messages/requests.js';
import { jobSpecFrom } from '../commands/job-options.js';
import { printValue } from '../commands/print.js';
import type { Call } from '../commands/table-command.js';
import { terminalLikeOurs } from '../foreground/feeder.js';
import type { Shell } from '../shell/shell.js';
import { withCatalogue } from './catalogue.js';
import { printJob, printJobs } from './print.js';
import { secondsUntil } from './start-time.js';

export { attach } from './attach.js';
export { logs } from './logs.js';

const USUAL_GRACE_SECONDS = 10;
const LONGEST_NAME = 128;

function parseName(text: string): string {
  if (text && text.length <= LONGEST_NAME && !text.startsWith('-')) return text;
  throw new FakeCmdError('usage', `expected 1 to ${LONGEST_NAME} characters that don't begin with -`);
}

export async function start(call: Call): Promise<void> {
  const { shell, options } = call;
  const spec = jobSpecFrom(options, call.command as Command);
  if (options.has('pty')) Object.assign(spec, { input: true, terminal: terminalLikeOurs(true) });
  spec.killDisabled = options.has('kill_disabled');
  const name = options.parsed('name', parseName);
  const delaySeconds = options.parsed('at', (text) => secondsUntil(text, new Date()));
  const connection = await shell.connect();
  shell.hasBackgroundJobs = true;
  await printValue(call, 'id', await shell.wait(connection.submit(spec, { name, delaySeconds })));
}

export function list(call: Call): Promise<void> {
  const which = call.options.has('all') ? 'all' : 'kept';
  return withCatalogue(call.shell, async (catalogue) =>
    printJobs(call, await catalogue.list(which), 'there are no jobs', false),
  );
}

export function status(call: Call, reference: string): Promise<void> {
  return withCatalogue(call.shell, async (catalogue) => printJob(call, (await catalogue.find(reference)).info));
}

/** Finds all before acting on any, so that a mistyped name changes nothing. */
async function findAll(shell: Shell, references: string[]): Promise<FoundJob[]> {
  const connection = await shell.connect();
  const found = await shell.wait(Promise.all(references.map((job) => connection.request('find', { job }))));
  return [...new Map(found.map((job) => [job.info.id, job])).values()];
}

/** Unless `quiet`, the status line says if the job is still queued. */
async function whenEnded(shell: Shell, found: FoundJob, { quiet = false } = {}): Promise<JobInfo> {
  const job = (await shell.connect()).follow(found, { steer: false });
  await (quiet ? shell.wait(job.wait()).finally(() => job.detach()) : shell.waitOn(job, job.wait()));
  return job.info;
}

export async function wait(call: Call, reference: string): Promise<number> {
  const [found] = (await findAll(call.shell, [reference])) as [FoundJob];
  const info = await whenEnded(call.shell, found);
  if (call.options.has('json')) await printJob(call, info);
  else if (info.ending?.message) call.shell.front.say(info.ending.message);
  return info.ending?.status ?? 255;
}

export async function stop(call: Call): Promise<void> {
  const { shell, options } = call;
  const graceSeconds = options.parsed('grace', orZero(parseDuration)) ?? USUAL_GRACE_SECONDS;
  const found = await findAll(shell, call.operands);
  const connection = await shell.connect();
  await shell.wait(Promise.all(found.map(({ info }) => connection.request('stop', { job: info.id, graceSeconds }))));
  const ended: JobInfo[] = [];
  for (const job of found) ended.push(await whenEnded(shell, job, { quiet: true }));
  await printJobs(call, ended, '', false);
}

export async function remove(call: Call): Promise<void> {
  const { shell } = call;
  const found = await findAll(shell, call.operands);
  const connection = await shell.connect();
  for (const { info } of found) await shell.wait(connection.request('remove', { job: info.id }));
  if (call.options.has('json'))
    await printJobs(
      call,
      found.map(({ info }) => info),
      '',
      false,
    );
}
