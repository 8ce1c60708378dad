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
import { DOCTOR_COMMAND } from './doctor.js';
import { JOB_COMMANDS } from './jobs.js';
import { suggest } from '../../protocol/spelling.js';
import { KEY_COMMAND } from './key.js';
import { DASHBOARD_COMMAND } from './dashboard.js';
import { FORWARD_COMMANDS } from './forward.js';
import { TRANSFER_COMMANDS } from './transfers.js';
import { WORKFLOW_COMMANDS } from './workflows.js';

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
    const family = familyOf(operands[0]);
    if (entry || family.length > 0)
      return shell.front.write('stdout', entry ? describeCommand(entry) : `${describeTable(family)}\n`);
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

/** The command that a line with these first words calls. */
export function findCommand(words: string[]): TableCommand | undefined {
  return TABLE.find(({ name }) => name.split(' ').every((word, index) => word === words[index]));
}

function familyOf(word: string | undefined): TableCommand[] {
  return TABLE.filter(({ name }) => name.startsWith(`${word} `));
}

/** Stands for a line such as `job` or `job lst`, whose first word is the table's and whose second is not. */
export function familyCommand([first = '', second]: string[]): TableCommand | undefined {
  const family = familyOf(first);
  if (family.length === 0) return undefined;
  const run: TableCommand['run'] = ({ shell }) => {
    if (second === '-h' || second === '--help') return shell.front.write('stdout', `${describeTable(family)}\n`);
    if (second === undefined) throw new FakeCmdError('usage', `${first} needs a second word\n${describeTable(family)}`);
    throw new FakeCmdError(
      'usage',
      `there is no ${first} ${JSON.stringify(second)}; ${suggest(
        second,
        family.map(({ name }) => name.slice(first.length + 1)),
      )}`,
    );
  };
  return { name: first, summary: '', since: '0.1.0', local: true, takes: 'shell-words', run };
}

export function describeTable(entries = TABLE): string {
  return describeTerms(
    'Commands',
    entries.map(({ name, summary }) => [name, summary]),
  );
}
