// `lcd`, `lpwd` and `lls`, as sftp has them.
import { JSON_FLAG } from '../../../common/command-line.js';
import type { TableCommand } from '../table-command.js';

function action(name: 'lcd' | 'lpwd' | 'lls'): TableCommand['run'] {
  return async (call) => (await import('./local-folder.js'))[name](call);
}

const common = { since: '0.1.0', local: true };

export const LOCAL_COMMANDS: TableCommand[] = [
  {
    ...common,
    name: 'lcd',
    operands: '[FOLDER]',
    summary: "change the client's own folder, where local paths start",
    takesLocalPaths: true,
    completes: 'local-first',
    run: action('lcd'),
  },
  { ...common, name: 'lpwd', summary: "show the client's own folder", options: [JSON_FLAG], run: action('lpwd') },
  {
    ...common,
    name: 'lls',
    operands: '[LS-OPTIONS] [PATH...]',
    summary: "list files of the client's machine",
    takes: 'shell-words',
    completes: 'local-first',
    run: action('lls'),
  },
];
