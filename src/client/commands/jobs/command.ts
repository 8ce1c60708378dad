import { Flag, JSON_FLAG } from '../../../common/command-line.js';
import { orZero, parseCount, parseDuration } from '../../../common/units.js';
import { ENCODING_FLAG, JOB_FLAGS } from '../job-options.js';
import { KILL_DISABLED } from '../run.js';
import type { Call, TableCommand } from '../table-command.js';

/** The options of both `job start` and `job rerun`. */
const SUBMIT_FLAGS = [
  new Flag('--name NAME', 'a name to find it by'),
  new Flag('--at TIME|+DURATION', 'start it later, such as at 23:30 or in +2h'),
  new Flag('--after JOB', 'start it once that job has succeeded; may be repeated').parsedBy(
    (job, earlier: string[] = []) => [...earlier, job],
  ),
];

/** The options of `job start` that are not those of every command. */
const START_FLAGS = [
  ...SUBMIT_FLAGS,
  new Flag('-t, --pty', 'give it a terminal, for job attach'),
  KILL_DISABLED,
  JSON_FLAG,
];

/** Loads the action only when it runs, so that the table stays quick to load. */
function action(name: 'start' | 'rerun' | 'list' | 'status' | 'wait' | 'stop' | 'remove'): TableCommand['run'] {
  return async (call) => (await import('./actions.js'))[name](call, call.operands[0] ?? '');
}

const since = '0.1.0';
const ofJobs = { since, completes: 'jobs' } as const;

export const JOB_COMMANDS: TableCommand[] = [
  {
    name: 'job start',
    operands: '-- COMMAND',
    summary: 'start a job that outlives this client and the server',
    since,
    takes: 'command',
    options: [...START_FLAGS, ...JOB_FLAGS.filter((flag) => flag !== ENCODING_FLAG)],
    run: action('start'),
  },
  {
    ...ofJobs,
    name: 'job rerun',
    operands: 'JOB',
    summary: 'start a job again, with its folder, options and variables',
    options: [...SUBMIT_FLAGS, ...JOB_FLAGS.filter(({ long }) => long === '--secret'), JSON_FLAG],
    run: action('rerun'),
  },
  {
    name: 'job list',
    summary: 'list the jobs, running and finished',
    since,
    local: true,
    options: [new Flag('-a, --all', 'also the commands that ran in the foreground'), JSON_FLAG],
    run: action('list'),
  },
  {
    ...ofJobs,
    name: 'job status',
    operands: 'JOB',
    summary: "show a job's state, folder, usage and caps",
    local: true,
    options: [JSON_FLAG],
    run: action('status'),
  },
  {
    ...ofJobs,
    name: 'job logs',
    operands: 'JOB',
    summary: "show a job's output",
    local: true,
    options: [
      new Flag('-f, --follow', 'go on until the job ends'),
      new Flag('-n, --tail N', 'begin with the last N lines').parsedBy(orZero(parseCount)),
      ENCODING_FLAG,
    ],
    run: async (call) => (await import('./logs.js')).logs(call, call.operands[0] ?? ''),
  },
  {
    ...ofJobs,
    name: 'job attach',
    operands: 'JOB',
    summary: 'bring a job to the foreground',
    options: [ENCODING_FLAG],
    run: async ({ shell, options, operands: [job = ''] }: Call<{ encoding?: string }>) =>
      (await import('./attach.js')).attach(shell, job, options.encoding),
  },
  {
    ...ofJobs,
    name: 'job wait',
    operands: 'JOB...',
    summary: 'wait for jobs, and exit as the first of them that failed',
    // It connects by itself, so that --timeout covers that too.
    local: true,
    options: [
      new Flag('--timeout TIME', 'give up with status 124, and let the jobs go on').parsedBy(orZero(parseDuration)),
      JSON_FLAG,
    ],
    run: action('wait'),
  },
  {
    ...ofJobs,
    name: 'job stop',
    operands: 'JOB...',
    summary: 'end jobs with SIGTERM, and then SIGKILL',
    options: [
      new Flag('--grace TIME', 'how long until SIGKILL (default: 10s)').parsedBy(orZero(parseDuration)),
      JSON_FLAG,
    ],
    run: action('stop'),
  },
  {
    ...ofJobs,
    name: 'job rm',
    operands: 'JOB...',
    summary: 'delete finished jobs and their output',
    options: [JSON_FLAG],
    run: action('remove'),
  },
];
