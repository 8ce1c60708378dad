import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { JOB_OPTIONS } from './job-options.js';
import type { TableCommand } from './table-command.js';

function transferCommand(name: 'put' | 'get', operands: string, summary: string): TableCommand {
  return {
    name,
    operands,
    summary,
    since: '0.1.0',
    minOperands: 2,
    maxOperands: Infinity,
    completes: name === 'put' ? 'local-first' : undefined,
    options: [JSON_OPTION, ...JOB_OPTIONS.filter(({ flag }) => flag === 'profile')],
    run: async (call) => (await import('../transfer/run.js')).runTransfer(call, name),
  };
}

export const TRANSFER_COMMANDS = [
  transferCommand('put', 'LOCAL... REMOTE', 'copy files and folders to the server'),
  transferCommand('get', 'REMOTE... LOCAL', 'copy files and folders from the server'),
];
