import { Flag } from '../../common/command-line.js';
import { type Foreground, runInForeground } from '../foreground/run.js';
import { warnOfUnreadInput } from '../foreground/unread-input.js';
import { JOB_FLAGS, jobSpecFrom, type JobOptions } from './job-options.js';
import type { Call, TableCommand } from './table-command.js';

export const KILL_DISABLED = new Flag('--kill_disabled', 'every Ctrl-C is one interrupt and no more');
const WRITER = new Flag('--writer pipe|pty', 'pty gives the command a terminal');
const ECHO = new Flag('--echo', 'accepted; a terminal echoes anyway');

type RunCall = Call<JobOptions & { killDisabled?: boolean; writer?: 'pipe' | 'pty' }>;

async function start({ shell, options, command }: RunCall, how: Omit<Foreground, 'spec'>): Promise<number> {
  return runInForeground(shell, {
    spec: await jobSpecFrom(options, command ?? { kind: 'login' }),
    encoding: options.encoding,
    killDisabled: options.killDisabled,
    isLine: true,
    hasOptions: true,
    ...how,
  });
}

const common = { since: '0.1.0', takes: 'command', operands: '-- COMMAND' } as const;

export const RUN_COMMANDS: TableCommand[] = [
  {
    ...common,
    name: 'cmd',
    summary: 'run a command with options, its input closed',
    options: JOB_FLAGS,
    run(call) {
      warnOfUnreadInput(call.shell);
      return start(call, { input: 'closed' });
    },
  },
  {
    ...common,
    name: 'inter',
    summary: 'run a command and send it lines; Ctrl-D ends them',
    options: [KILL_DISABLED, WRITER, ...JOB_FLAGS],
    run: (call: RunCall) => start(call, { input: 'lines', pty: call.options.writer === 'pty' }),
  },
  {
    ...common,
    name: 'pexpect',
    summary: 'run a command in a terminal: vim, top, passwords',
    options: [KILL_DISABLED, ECHO, ...JOB_FLAGS],
    run: (call) => start(call, { input: 'keys', pty: true }),
  },
  {
    name: 'shell',
    summary: 'run the login shell in a terminal',
    since: '0.1.0',
    options: JOB_FLAGS,
    run(call) {
      // As with ssh: in a terminal that nobody types at, a shell would miss the end of its input and wait for ever.
      const pty = call.shell.isInteractive;
      return start(call, { input: 'keys', pty, killDisabled: pty });
    },
  },
];
