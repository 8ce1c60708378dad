import type { OptionSpec } from '../../protocol/command-line/options.js';
import { type Foreground, runInForeground } from '../foreground/run.js';
import { canUseTerminal } from '../shell/shell.js';
import { JOB_OPTIONS, jobSpecFrom } from './job-options.js';
import type { Call, TableCommand } from './table-command.js';

export const KILL_DISABLED: OptionSpec = { flag: 'kill_disabled', help: 'every Ctrl-C is one interrupt and no more' };
const WRITER: OptionSpec = { flag: 'writer', choices: ['pipe', 'pty'], help: 'pty gives the command a terminal' };
const ECHO: OptionSpec = { flag: 'echo', help: 'accepted; a terminal echoes anyway' };

function start({ shell, options, command }: Call, how: Omit<Foreground, 'spec'>): Promise<number> {
  return runInForeground(shell, {
    spec: jobSpecFrom(options, command ?? { kind: 'login' }),
    encoding: options.text('encoding'),
    killDisabled: options.has('kill_disabled'),
    ...how,
  });
}

const common = { since: '0.1.0', takes: 'command', operands: '-- COMMAND' } as const;

export const RUN_COMMANDS: TableCommand[] = [
  {
    ...common,
    name: 'cmd',
    summary: 'run a command with options, its input closed',
    options: JOB_OPTIONS,
    run: (call) => start(call, { input: 'closed' }),
  },
  {
    ...common,
    name: 'inter',
    summary: 'run a command and send it lines; Ctrl-D ends them',
    options: [KILL_DISABLED, WRITER, ...JOB_OPTIONS],
    run: (call) => start(call, { input: 'lines', pty: call.options.text('writer') === 'pty' }),
  },
  {
    ...common,
    name: 'pexpect',
    summary: 'run a command in a terminal: vim, top, passwords',
    options: [KILL_DISABLED, ECHO, ...JOB_OPTIONS],
    run: (call) => start(call, { input: 'keys', pty: true }),
  },
  {
    name: 'shell',
    summary: 'run the login shell in a terminal',
    since: '0.1.0',
    options: JOB_OPTIONS,
    run(call) {
      // As with ssh: in a terminal that nobody types at, a shell would miss the end of its input and wait for ever.
      const pty = call.shell.mode !== 'script' && canUseTerminal();
      return start(call, { input: 'keys', pty, killDisabled: pty });
    },
  },
];
