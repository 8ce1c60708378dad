import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { printValue } from './print.js';
import type { TableCommand } from './table-command.js';

export const SESSION_COMMANDS: TableCommand[] = [
  {
    name: 'exit',
    operands: '[STATUS]',
    summary: 'leave',
    since: '0.1.0',
    local: true,
    maxOperands: 1,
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
    options: [JSON_OPTION],
    run: async (call) => printValue(call, 'id', (await call.shell.connect()).sessionId),
  },
];
