import { Flag, JSON_FLAG } from '../../../common/command-line.js';
import { REMEMBERED_FLAGS } from '../client-flags.js';
import type { TableCommand } from '../table-command.js';
import { keptAsWritten } from '../written-options.js';

const common = { since: '0.1.0', local: true } as const;

/** `commandWords` gives the words that begin the table's commands, which no name may be. */
export function nameCommands(commandWords: () => string[]): TableCommand[] {
  return [
    {
      ...common,
      name: 'remember',
      operands: 'NAME',
      summary: 'save DIR and its options under a name that stands for them',
      completes: 'names',
      options: REMEMBERED_FLAGS.map(keptAsWritten),
      run: async (call) => (await import('./actions.js')).remember(call, commandWords()),
    },
    {
      ...common,
      name: 'ls-names',
      summary: 'list the remembered names',
      needsNoFolder: true,
      options: [new Flag('-q, --quiet', 'print the names alone'), JSON_FLAG],
      run: async (call) => (await import('./actions.js')).list(call),
    },
    {
      ...common,
      name: 'forget',
      operands: 'NAME...',
      summary: 'remove remembered names',
      needsNoFolder: true,
      completes: 'names',
      run: async (call) => (await import('./actions.js')).forget(call),
    },
  ];
}
