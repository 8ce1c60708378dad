import { JSON_FLAG } from '../../common/command-line.js';
import { FakeCmdError } from '../../common/errors.js';
import { printValue, printListing } from './print.js';
import type { TableCommand } from './table-command.js';
import { withTimeout } from '../../common/async.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import { printJobs, shortTime } from './jobs/print.js';
import type { Shell } from '../foreground/shell.js';

/** Longer than a round trip over a slow share, and short enough not to look stuck. */
const ANSWER_TIMEOUT_MS = 1500;

export async function backgroundJobs(shell: Shell): Promise<JobInfo[]> {
  const connection = await shell.connect();
  const timeout = connection.state === 'connected' ? connection.patience(ANSWER_TIMEOUT_MS) : 0;
  const answer = await shell.wait(withTimeout(timeout, connection.listJobs('background')));
  if (answer) return answer;
  shell.io.say('the server does not answer; this is what was last known');
  return shell.detached.map((job) => job.info);
}

const common = { since: '0.1.0', options: [JSON_FLAG] };

export const SESSION_COMMANDS: TableCommand[] = [
  {
    name: 'exit',
    operands: '[STATUS]',
    summary: 'leave',
    since: '0.1.0',
    local: true,
    run({ shell, operands: [status] }) {
      if (status !== undefined && !/^\d{1,9}$/.test(status)) {
        throw new FakeCmdError('usage', `exit: expected a number, got ${JSON.stringify(status)}`);
      }
      shell.leaving = true;
      return status === undefined ? shell.lastStatus : Number(status) % 256;
    },
  },
  {
    name: 'sid',
    summary: "show this session's id",
    since: '0.1.0',
    options: [JSON_FLAG],
    run: async (call) => printValue(call, 'id', (await call.shell.connect()).sessionId),
  },
  {
    ...common,
    name: 'ls-session',
    summary: 'list the live sessions',
    async run(call) {
      const connection = await call.shell.connect();
      const { sessions } = await call.shell.request('sessions', {});
      await printListing(call, {
        items: sessions.map(({ id, owner, user, host, connectedAt, commands }) => {
          return { id, owner, user, host, connectedAt, commands, current: id === connection.sessionId };
        }),
        none: 'there are no sessions',
        columns: {
          SESSION: ({ id, current }) => (current ? `${id} *` : id),
          SINCE: ({ connectedAt }) => shortTime(connectedAt),
          COMMANDS: ({ commands }) => String(commands),
          FROM: ({ owner, user, host }) => `${user}@${host}${owner.startsWith('(') ? '' : ` as ${owner}`}`,
        },
      });
    },
  },
  {
    ...common,
    name: 'ls-cmd',
    summary: 'list the running and queued commands',
    async run(call) {
      const connection = await call.shell.connect();
      const jobs = await call.shell.wait(connection.listJobs('active'));
      await printJobs(call, jobs, 'no command is running or queued', true);
    },
  },
  {
    ...common,
    name: 'ls-back',
    summary: "list this session's background commands",
    run: async (call) =>
      printJobs(call, await backgroundJobs(call.shell), 'this session has no background command', false),
  },
];
