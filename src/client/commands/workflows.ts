import { JSON_OPTION } from './options.js';
import type { TableCommand } from './table-command.js';

function workflowCommand(
  action: 'run' | 'validate' | 'list' | 'status' | 'stop',
  usage: string,
  summary: string,
  own: Partial<TableCommand> = {},
): TableCommand {
  const operands = action === 'list' ? 0 : 1;
  return {
    name: `workflow ${action}`,
    usage,
    summary,
    since: '0.1.0',
    minOperands: operands,
    maxOperands: operands,
    options: [JSON_OPTION],
    run: async (call) => (await import('../workflows/actions.js'))[action](call, call.operands[0] ?? ''),
    ...own,
  };
}

/** A file's own errors are worth hearing even with no server. */
const ofFile = { local: true, completes: 'local-first' } as const;

export const WORKFLOW_COMMANDS = [
  workflowCommand('run', '[--detach] [--json] FILE', 'run the jobs of a YAML file, each when it may', {
    ...ofFile,
    options: [{ flag: 'detach', short: 'd', help: 'print its id and return' }, JSON_OPTION],
  }),
  workflowCommand('validate', 'FILE', 'check a workflow, and run nothing', { ...ofFile, options: [] }),
  workflowCommand('list', '[--json]', 'list the workflows'),
  workflowCommand('status', '[--json] ID', "show each of a workflow's jobs"),
  workflowCommand('stop', '[--json] ID', "end a workflow's jobs, and start no more"),
];
