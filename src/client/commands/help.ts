import { HELP_FLAG, formatCommandHelp, formatCommandList, type Flag } from '../../common/command-line.js';
import { FakeCmdError } from '../../common/errors.js';
import { suggest } from '../../common/spelling.js';
import { FIRST_WORDS, TABLE, familyOf, findCommand } from './table.js';
import type { Call, TableCommand } from './table-command.js';

const PROMPT_HELP = `Any other line runs on the server as typed, in this session's bash.
NAME -h shows a command's options.

Keys:
  Ctrl-C     sends SIGINT, then SIGTERM, then SIGKILL, then stops waiting
  Enter ~ d  leaves a command in the background (without a terminal: Ctrl-Z)
  Ctrl-R     searches the history
  Tab        completes a command, an option, a variable or a remote path
  Ctrl-D     leaves`;

export function optionsOf(entry: TableCommand): Flag[] {
  return entry.takes === 'shell-words' ? [] : [...(entry.options ?? []), HELP_FLAG];
}

export function helpFor(entry: TableCommand): string {
  const family = familyOf(entry.name);
  return (
    formatCommandHelp(entry, optionsOf(entry)) + (family.length > 0 ? `\n${formatCommandList(family, 'Also:')}\n` : '')
  );
}

function unknownCommand([first = '', second = '']: string[]): FakeCmdError {
  const family = familyOf(first).map(({ name }) => name.slice(first.length + 1));
  const cause =
    family.length > 0
      ? `${JSON.stringify(`${first} ${second}`)}; ${suggest(second, family)}`
      : `${JSON.stringify(first)}; ${suggest(first, FIRST_WORDS)}\nhelp lists them.`;
  return new FakeCmdError('usage', `there is no command ${cause}`);
}

export function showHelp({ shell }: Pick<Call, 'shell'>, words: string[]): Promise<void> {
  const entry = findCommand(words);
  const family = words.length === 1 ? familyOf(words[0]) : [];
  if (words.length === 0) return shell.io.write('stdout', `${formatCommandList(TABLE)}\n\n${PROMPT_HELP}\n`);
  if (!entry && family.length === 0) throw unknownCommand(words);
  return shell.io.write('stdout', entry ? helpFor(entry) : `${formatCommandList(family)}\n`);
}

/** Stands for a line such as `job` or `job lst`, whose first word is the table's and whose second is not. */
export function familyCommand([first = '', second]: string[]): TableCommand | undefined {
  const family = familyOf(first);
  if (family.length === 0) return undefined;
  const run: TableCommand['run'] = (call) => {
    if (second === undefined)
      throw new FakeCmdError('usage', `${first} needs a second word\n${formatCommandList(family)}`);
    return showHelp(call, ['-h', '--help', 'help'].includes(second) ? [first] : [first, second]);
  };
  return { name: first, summary: '', since: '0.1.0', local: true, takes: 'shell-words', run };
}
