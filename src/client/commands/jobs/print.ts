import { formatDuration, formatSize } from '../../../common/units.js';
import { type JobInfo, type RunningUsage, slurmWait } from '../../../protocol/messages/requests.js';
import { printable } from '../../../common/printable.js';
import { showRawBytes } from '../../../common/raw-bytes.js';
import { printJson, printListing } from '../print.js';
import type { Call } from '../table-command.js';

/** One of the server's times, in this host's time zone. */
export function shortTime(iso: string): string {
  const time = new Date(iso);
  if (Number.isNaN(time.getTime())) return iso;
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(5, 19).replace('T', ' ');
}

const JOB_FIELDS = [
  'id',
  'name',
  'owner',
  'session',
  'command',
  'state',
  'background',
  'terminal',
  'submittedAt',
  'dueAt',
  'startedAt',
  'endedAt',
] as const;
const ENDING_FIELDS = [
  'status',
  'exitCode',
  'signal',
  'reason',
  'message',
  'wallSeconds',
  'cpuSeconds',
  'peakMemoryBytes',
] as const;

/** An average over less time than this says more about when it was sampled than about the job. */
const LEAST_SECONDS_FOR_AVERAGE = 3;

/** What `job status` has learnt of a running job. */
interface Measured {
  usage: RunningUsage | undefined;
  whyUnknown: string;
}

/** A job as `--json` prints it. The fields are a public interface. */
function jobJson(info: JobInfo, usage?: RunningUsage): Record<string, unknown> {
  return Object.fromEntries([
    ...JOB_FIELDS.map((field) => [field, info[field]]),
    ...ENDING_FIELDS.map((field) => [field, info.ending?.[field] ?? null]),
    ['stopped', info.stopped ?? false],
    ['slurm', info.slurm ?? null],
    ['enforcement', info.enforcement],
    ['cwd', info.cwd === undefined ? null : showRawBytes(info.cwd)],
    ['after', info.after ?? []],
    ['waitsFor', waitsFor(info)],
    ['usage', usage ? usageJson(usage) : null],
  ]);
}

function usageJson({ wallSeconds, cpuSeconds, memoryBytes, memoryCap }: RunningUsage): Record<string, number | null> {
  return { wallSeconds, cpuSeconds, memoryBytes, memoryCapBytes: memoryCap };
}

function usageRows({ usage, whyUnknown }: Measured): [string, string][] {
  if (!usage) return [['CPU, memory', `not known: ${whyUnknown}`]];
  const { wallSeconds, cpuSeconds, memoryBytes, memoryCap } = usage;
  const average =
    cpuSeconds !== null && wallSeconds >= LEAST_SECONDS_FOR_AVERAGE
      ? `, on average ${Math.round((100 * cpuSeconds) / wallSeconds)}% of one CPU`
      : '';
  return [
    ['wall time', formatDuration(wallSeconds)],
    ['CPU time', cpuSeconds === null ? 'not measured' : formatDuration(cpuSeconds) + average],
    ['memory', memoryBytes === null ? 'not measured' : `${formatSize(memoryBytes)} of ${formatSize(memoryCap)}`],
  ];
}

/** What the share says of a job is not kept up to date in this, so it counts only while the job is queued. */
const waitsFor = (info: JobInfo): string[] => (info.state === 'queued' ? (info.waitsFor ?? []) : []);
const shortIds = (ids: string[] = []): string => ids.map((id) => id.slice(0, 8)).join(', ');

const wasStopped = ({ state, stopped }: JobInfo): boolean => !!stopped && (state === 'failed' || state === 'completed');

export function stateText(info: JobInfo): string {
  const { state, ending, dueAt } = info;
  const wait = slurmWait(info);
  if (wait) return `queued (${printable(wait)})`;
  const [first, ...more] = waitsFor(info);
  if (first) return `after ${first.slice(0, 8)}${more.length > 0 ? ` +${more.length}` : ''}`;
  if (state === 'queued' && dueAt) return `due ${shortTime(dueAt)}`;
  if (wasStopped(info)) return `stopped (${ending?.status})`;
  return state === 'failed' ? `failed (${ending?.status})` : state;
}

export function printJobs(call: Call, jobs: JobInfo[], none: string, withSession: boolean): Promise<void> {
  if (call.options.json)
    return printJson(
      call,
      jobs.map((info) => jobJson(info)),
    );
  return printListing<JobInfo>(call, {
    items: jobs,
    none,
    columns: {
      ID: ({ id }) => id.slice(0, 8),
      ...(jobs.some(({ name }) => name) && { NAME: ({ name }: JobInfo) => name ?? '' }),
      ...(new Set(jobs.map(({ owner }) => owner)).size > 1 && { OWNER: ({ owner }: JobInfo) => owner }),
      ...(withSession && { SESSION: ({ session }: JobInfo) => session }),
      STATE: stateText,
      SINCE: ({ submittedAt, startedAt, endedAt }) => shortTime(endedAt ?? startedAt ?? submittedAt),
      COMMAND: ({ command }) => command,
    },
  });
}

export function printJob(call: Call, info: JobInfo, measured?: Measured): Promise<void> {
  if (call.options.json) return printJson(call, jobJson(info, measured?.usage));
  const { ending } = info;
  const shown = <Value>(value: Value | null | undefined, format: (value: Value) => string): string | undefined =>
    value === null || value === undefined ? undefined : format(value);
  const rows: [string, string | null | undefined][] = [
    ['id', info.id],
    ['name', info.name],
    ['owner', info.owner],
    ['command', info.command],
    ['folder', shown(info.cwd, showRawBytes)],
    ['state', wasStopped(info) ? `${info.state} (stopped)` : info.state],
    ['Slurm job', info.slurm?.job],
    ['after', shortIds(info.after)],
    ['waiting for', ending ? null : (info.slurm?.reason ?? shortIds(waitsFor(info)))],
    ['status', shown(ending?.status, String)],
    [
      'reason',
      ending && (ending.message?.split('\n')[0] ?? (ending.signal ? `killed by ${ending.signal}` : ending.reason)),
    ],
    ['submitted', shortTime(info.submittedAt)],
    ['due', shown(info.dueAt, shortTime)],
    ['started', shown(info.startedAt, shortTime)],
    ['ended', shown(info.endedAt, shortTime)],
    ['wall time', shown(ending?.wallSeconds, formatDuration)],
    ['CPU time', shown(ending?.cpuSeconds, formatDuration)],
    ['peak memory', shown(ending?.peakMemoryBytes, formatSize)],
    ...(measured && info.state === 'running' ? usageRows(measured) : []),
    ...info.enforcement.map((line, index): [string, string] => [index === 0 ? 'enforced' : '', line]),
  ];
  const lines = rows.map(([label, text]) => (text ? `${label.padEnd(12)} ${printable(text)}\n` : ''));
  return call.shell.io.write('stdout', lines.join(''));
}
