import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { within } from '../../protocol/deadline.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import { listJobs } from '../jobs/list.js';
import { printJobs, shortTime } from '../jobs/print.js';
import type { Shell } from '../shell/shell.js';
import { printListing } from './print.js';
import type { TableCommand } from './table-command.js';

/** Longer than a round trip over a slow share, and short enough not to look stuck. */
const ANSWER_PATIENCE_MS = 1500;

export async function backgroundJobs(shell: Shell): Promise<JobInfo[]> {
  const connection = await shell.connect();
  const patience = connection.link === 'connected' ? ANSWER_PATIENCE_MS : 0;
  const answer = await shell.wait(within(patience, listJobs(connection, 'background')));
  if (answer) return answer;
  shell.front.say('the server does not answer; this is what was last known');
  return shell.detached.map((job) => job.info);
}

const common = { since: '0.1.0', options: [JSON_OPTION] };

export const LIST_COMMANDS: TableCommand[] = [
  {
    ...common,
    name: 'ls-session',
    summary: 'list the live sessions',
    async run(call) {
      const connection = await call.shell.connect();
      const { sessions } = await call.shell.wait(connection.request('sessions', {}));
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
      const jobs = await call.shell.wait(listJobs(connection, 'active'));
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
