import { DASHBOARD_COMMAND } from './dashboard/command.js';
import { DOCTOR_COMMAND } from './doctor/command.js';
import { FORWARD_COMMANDS } from './forward.js';
import { JOB_COMMANDS } from './jobs/command.js';
import { nameCommands } from './names/command.js';
import { withRememberedOptions } from './names/defaults.js';
import { RESTART_COMMANDS } from './restart/command.js';
import { SERVER_COMMANDS } from './server.js';
import { SESSION_COMMANDS } from './session.js';
import { SHELL_STATE_COMMANDS } from './shell-state.js';
import { SSH_CONFIG_COMMAND } from './ssh-config/command.js';
import { RUN_COMMANDS } from './run.js';
import type { TableCommand } from './table-command.js';
import { TRANSFER_COMMANDS } from './transfer/command.js';
import { WORKFLOW_COMMANDS } from './workflows/command.js';

const HELP_COMMAND: TableCommand = {
  name: 'help',
  operands: '[NAME] [WORD]',
  summary: 'show this list, or more about one command',
  since: '0.1.0',
  local: true,
  needsNoFolder: true,
  completes: 'commands',
  run: async (call) => (await import('./help.js')).showHelp(call, call.operands),
};

export const TABLE: readonly TableCommand[] = [
  ...RUN_COMMANDS,
  ...SHELL_STATE_COMMANDS,
  HELP_COMMAND,
  ...SESSION_COMMANDS,
  ...JOB_COMMANDS,
  ...WORKFLOW_COMMANDS,
  ...TRANSFER_COMMANDS,
  ...FORWARD_COMMANDS,
  ...nameCommands(() => FIRST_WORDS),
  SSH_CONFIG_COMMAND,
  DASHBOARD_COMMAND,
  DOCTOR_COMMAND,
  ...SERVER_COMMANDS,
  ...RESTART_COMMANDS,
].map(withRememberedOptions);

export const FIRST_WORDS: string[] = [...new Set(TABLE.map(({ name }) => name.replace(/ .*/, '')))];

/** The command that a line with these first words calls. */
export function findCommand(words: string[]): TableCommand | undefined {
  return TABLE.find(({ name }) => name.split(' ').every((word, index) => word === words[index]));
}

export function familyOf(word: string | undefined): TableCommand[] {
  return TABLE.filter(({ name }) => name.startsWith(`${word} `));
}
