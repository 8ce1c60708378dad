import { FakeCmdError } from '../../protocol/errors.js';
import { describeCommand, PROMPT_HELP } from './help.js';
import { LIST_COMMANDS } from './lists.js';
import { describeTerms } from './options.js';
import { PLACE_COMMANDS } from './place.js';
import { RUN_COMMANDS } from './run-commands.js';
import { SESSION_COMMANDS } from './session.js';
import { SHUTDOWN_COMMAND } from './shutdown.js';
import type { TableCommand } from './table-command.js';
import { VERSION_COMMANDS } from './versions.js';

const HELP_COMMAND: TableCommand = {
  name: 'help',
  usage: '[NAME]',
  summary: 'show this list, or more about one command',
  since: '0.1.0',
  local: true,
  maxOperands: 2,
  completes: 'commands',
  run({ shell, operands }) {
    if (operands.length === 0) return shell.front.write('stdout', `${describeTable()}\n\n${PROMPT_HELP}\n`);
    const entry = findCommand(operands);
    if (entry) return shell.front.write('stdout', describeCommand(entry));
    throw new FakeCmdError(
      'usage',
      `the client has no command ${JSON.stringify(operands.join(' '))}\nhelp lists them.`,
    );
  },
};

export const TABLE: readonly TableCommand[] = [
  ...RUN_COMMANDS,
  ...PLACE_COMMANDS,
  HELP_COMMAND,
  ...SESSION_COMMANDS,
  ...LIST_COMMANDS,
  ...VERSION_COMMANDS,
  SHUTDOWN_COMMAND,
];

/** The command that a line with these first words calls. */
export function findCommand(words: string[]): TableCommand | undefined {
  return TABLE.find(({ name }) => name.split(' ').every((word, index) => word === words[index]));
}

export function describeTable(): string {
  return describeTerms(
    'Commands',
    TABLE.map(({ name, summary }) => [name, summary]),
  );
}
