import { DASHBOARD_COMMAND } from './dashboard.js';
import { DOCTOR_COMMAND } from './doctor.js';
import { FORWARD_COMMANDS } from './forward.js';
import { JOB_COMMANDS } from './jobs.js';
import { KEY_COMMAND } from './key.js';
import { LIST_COMMANDS } from './lists.js';
import { PLACE_COMMANDS } from './place.js';
import { RUN_COMMANDS } from './run-commands.js';
import { SESSION_COMMANDS } from './session.js';
import { SHUTDOWN_COMMAND } from './shutdown.js';
import type { TableCommand } from './table-command.js';
import { TRANSFER_COMMANDS } from './transfers.js';
import { VERSION_COMMANDS } from './versions.js';
import { WORKFLOW_COMMANDS } from './workflows.js';

const HELP_COMMAND: TableCommand = {
  name: 'help',
  operands: '[NAME]',
  summary: 'show this list, or more about one command',
  since: '0.1.0',
  local: true,
  maxOperands: 2,
  completes: 'commands',
  run: async (call) => (await import('./help.js')).showHelp(call, call.operands),
};

export const TABLE: readonly TableCommand[] = [
  ...RUN_COMMANDS,
  ...PLACE_COMMANDS,
  HELP_COMMAND,
  ...SESSION_COMMANDS,
  ...LIST_COMMANDS,
  ...JOB_COMMANDS,
  ...WORKFLOW_COMMANDS,
  ...TRANSFER_COMMANDS,
  ...FORWARD_COMMANDS,
  DASHBOARD_COMMAND,
  DOCTOR_COMMAND,
  KEY_COMMAND,
  ...VERSION_COMMANDS,
  SHUTDOWN_COMMAND,
];

export const FIRST_WORDS = [...new Set(TABLE.map(({ name }) => name.replace(/ .*/, '')))];

/** The command that a line with these first words calls. */
export function findCommand(words: string[]): TableCommand | undefined {
  return TABLE.find(({ name }) => name.split(' ').every((word, index) => word === words[index]));
}

export function familyOf(word: string | undefined): TableCommand[] {
  return TABLE.filter(({ name }) => name.startsWith(`${word} `));
}
