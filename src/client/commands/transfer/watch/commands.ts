import { JSON_FLAG } from '../../../../common/command-line.js';
import { FakeCmdError } from '../../../../common/errors.js';
import type { Shell } from '../../../foreground/shell.js';
import { printListing } from '../../print.js';
import type { TableCommand } from '../../table-command.js';

/** A shorter wait is not worth a status line. */
const SLOW_MS = 500;

/** Brings every watched copy up to date, so that a line sees all that was saved before it. */
export async function flushWatches(shell: Shell): Promise<void> {
  const watches = [...shell.watches.values()];
  if (watches.length === 0) return;
  const slow = setTimeout(() => shell.setActivity('sending what was saved'), SLOW_MS);
  await shell.wait(Promise.all(watches.map((watch) => watch.flush()))).finally(() => {
    clearTimeout(slow);
    shell.setActivity(undefined);
  });
}

export const WATCH_COMMANDS: TableCommand[] = [
  {
    name: 'ls-watch',
    summary: 'list what put --watch keeps up to date',
    since: '0.1.0',
    local: true,
    options: [JSON_FLAG],
    run: (call) =>
      printListing(call, {
        items: [...call.shell.watches].map(([id, watch]) => ({ id, ...watch.describe() })),
        none: 'nothing is watched',
        columns: {
          ID: ({ id }) => String(id),
          STATE: ({ state }) => state,
          REMOTE: ({ remote }) => remote,
          LOCAL: ({ local }) => local.join(' '),
        },
      }),
  },
  {
    name: 'unwatch',
    operands: '[ID]',
    summary: 'end one put --watch, or all',
    since: '0.1.0',
    local: true,
    async run({ shell, operands: [given] }) {
      const watches = shell.watches;
      const chosen = [...watches].filter(([id]) => given === undefined || String(id) === given);
      if (chosen.length === 0 && given !== undefined)
        throw new FakeCmdError('not-found', `there is no watch ${JSON.stringify(given)}\nls-watch lists them.`);
      for (const [id, watch] of chosen) {
        watches.delete(id);
        await watch.close();
      }
    },
  },
];
