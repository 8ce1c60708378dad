import { JSON_OPTION, type OptionSpec } from '../../protocol/command-line/options.js';
import type * as Actions from '../jobs/actions.js';
import { JOB_OPTIONS } from './job-options.js';
import { KILL_DISABLED } from './run-commands.js';
import type { Call, TableCommand } from './table-command.js';

const ENCODING = JOB_OPTIONS.filter(({ flag }) => flag === 'encoding');

/** The options of `job start` that are not those of every command. */
const START_OPTIONS: OptionSpec[] = [
  { flag: 'name', placeholder: 'NAME', help: 'a name to find it by' },
  { flag: 'at', placeholder: 'TIME|+DURATION', help: 'start it later, such as at 23:30 or in +2h' },
  { flag: 'pty', short: 't', help: 'give it a terminal, for job attach' },
  KILL_DISABLED,
  JSON_OPTION,
];

function lazily(
  act: (actions: typeof Actions, call: Call, job: string) => Promise<number | void>,
): TableCommand['run'] {
  return async (call) => act(await import('../jobs/actions.js'), call, call.operands[0] ?? '');
}

const since = '0.1.0';
const oneJob = { since, minOperands: 1, maxOperands: 1, completes: 'jobs' } as const;
const someJobs = { ...oneJob, maxOperands: Infinity };

export const JOB_COMMANDS: TableCommand[] = [
  {
    name: 'job start',
    operands: '-- COMMAND',
    summary: 'start a job that outlives this client and the server',
    since,
    takes: 'command',
    options: [...START_OPTIONS, ...JOB_OPTIONS.filter((option) => !ENCODING.includes(option))],
    run: lazily(({ start }, call) => start(call)),
  },
  {
    name: 'job list',
    summary: 'list the jobs, running and finished',
    since,
    local: true,
    options: [{ flag: 'all', short: 'a', help: 'also the commands that ran in the foreground' }, JSON_OPTION],
    run: lazily(({ list }, call) => list(call)),
  },
  {
    ...oneJob,
    name: 'job status',
    operands: 'JOB',
    summary: "show a job's state, usage and caps",
    local: true,
    options: [JSON_OPTION],
    run: lazily(({ status }, call, job) => status(call, job)),
  },
  {
    ...oneJob,
    name: 'job logs',
    operands: 'JOB',
    summary: "show a job's output",
    local: true,
    options: [
      { flag: 'follow', short: 'f', help: 'go on until the job ends' },
      { flag: 'tail', short: 'n', placeholder: 'N', help: 'begin with the last N lines' },
      ...ENCODING,
    ],
    run: lazily(({ logs }, call, job) => logs(call, job)),
  },
  {
    ...oneJob,
    name: 'job attach',
    operands: 'JOB',
    summary: 'bring a job to the foreground',
    options: ENCODING,
    run: lazily(({ attach }, { shell, options }, job) => attach(shell, job, options.text('encoding'))),
  },
  {
    ...oneJob,
    name: 'job wait',
    operands: 'JOB',
    summary: 'wait for a job, and take its exit status',
    options: [JSON_OPTION],
    run: lazily(({ wait }, call, job) => wait(call, job)),
  },
  {
    ...someJobs,
    name: 'job stop',
    operands: 'JOB...',
    summary: 'end jobs with SIGTERM, and then SIGKILL',
    options: [{ flag: 'grace', placeholder: 'TIME', help: 'how long until SIGKILL (default: 10s)' }, JSON_OPTION],
    run: lazily(({ stop }, call) => stop(call)),
  },
  {
    ...someJobs,
    name: 'job rm',
    operands: 'JOB...',
    summary: 'delete finished jobs and their output',
    options: [JSON_OPTION],
    run: lazily(({ remove }, call) => remove(call)),
  },
];
