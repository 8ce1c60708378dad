import { JSON_OPTION } from '../../protocol/command-line/options.js';
import type { TableCommand } from './table-command.js';

function workflowCommand(
  action: 'run' | 'validate' | 'list' | 'status' | 'stop',
  operands: '' | 'FILE' | 'ID',
  summary: string,
  own: Partial<TableCommand> = {},
): TableCommand {
  const count = operands ? 1 : 0;
  return {
    name: `workflow ${action}`,
    operands,
    summary,
    since: '0.1.0',
    minOperands: count,
    maxOperands: count,
    options: [JSON_OPTION],
    run: async (call) => (await import('../workflows/actions.js'))[action](call, call.operands[0] ?? ''),
    ...own,
  };
}

/** A file's own errors are worth hearing even with no server. */
const ofFile = { local: true, completes: 'local-first' } as const;

export const WORKFLOW_COMMANDS = [
  workflowCommand('run', 'FILE', 'run the jobs of a YAML file, each when it may', {
    ...ofFile,
    options: [{ flag: 'detach', short: 'd', help: 'print its id and return' }, JSON_OPTION],
  }),
  workflowCommand('validate', 'FILE', 'check a workflow, and run nothing', { ...ofFile, options: [] }),
  workflowCommand('list', '', 'list the workflows'),
  workflowCommand('status', 'ID', "show each of a workflow's jobs"),
  workflowCommand('stop', 'ID', "end a workflow's jobs, and start no more"),
];
