import { Flag, JSON_FLAG } from '../../../common/command-line.js';
import { PROFILE_FLAG } from '../job-options.js';
import type { TableCommand } from '../table-command.js';
import { LOCAL_COMMANDS } from './local-commands.js';
import { WATCH_COMMANDS } from './watch/commands.js';

const collect = (text: string, earlier: string[] = []): string[] => [...earlier, text];

const TRANSFER_FLAGS = [
  new Flag('-u, --update', 'copy only what differs'),
  new Flag('--exclude PATTERN', "leave out what matches, by gitignore's rules").argParser(collect),
  new Flag('--exclude-from FILE', 'read such patterns from a file of this machine').parsedBy(collect),
  new Flag('--delete', 'remove what the source folders do not have'),
  new Flag('-n, --dry-run', 'list the changes, and make none'),
  JSON_FLAG,
  PROFILE_FLAG,
];
const WATCH_FLAG = new Flag('--watch', "update, and go on keeping the server's copy up to date");

function transferCommand(name: 'put' | 'get', operands: string, summary: string): TableCommand {
  return {
    name,
    operands,
    summary,
    since: '0.1.0',
    completes: name === 'put' ? 'local-first' : undefined,
    takesLocalPaths: true,
    connectsItself: true,
    options: name === 'put' ? [WATCH_FLAG, ...TRANSFER_FLAGS] : TRANSFER_FLAGS,
    run: async (call) => (await import('./run.js')).runTransfer(call, name),
  };
}

export const TRANSFER_COMMANDS = [
  transferCommand('put', 'LOCAL... REMOTE', 'copy files and folders to the server'),
  transferCommand('get', 'REMOTE... LOCAL', 'copy files and folders from the server'),
  ...WATCH_COMMANDS,
  ...LOCAL_COMMANDS,
];
