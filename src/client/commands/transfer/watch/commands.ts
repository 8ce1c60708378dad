import { JSON_FLAG } from '../../../../common/command-line.js';
import { FakeCmdError } from '../../../../common/errors.js';
import type { Shell } from '../../../foreground/shell.js';
import { printListing } from '../../print.js';
import type { TableCommand } from '../../table-command.js';
import type { Watch } from './watch.js';

const WATCHES = new WeakMap<Shell, Map<number, Watch>>();

export function watchesOf(shell: Shell): Map<number, Watch> {
  if (!WATCHES.has(shell)) WATCHES.set(shell, new Map());
  return WATCHES.get(shell) as Map<number, Watch>;
}

/** Brings every watched copy up to date, so that a line sees all that was saved before it. */
export async function flushWatches(shell: Shell): Promise<void> {
  const watches = [...watchesOf(shell).values()];
  if (watches.length === 0) return;
  const slow = setTimeout(() => shell.setActivity('sending what was saved'), SLOW_MS);
  await shell.wait(Promise.all(watches.map((watch) => watch.flush()))).finally(() => {
    clearTimeout(slow);
    shell.setActivity(undefined);
  });
}

/** A shorter wait is not worth a status line. */
const SLOW_MS = 500;

export const WATCH_COMMANDS: TableCommand[] = [
  {
    name: 'ls-watch',
    summary: 'list what put --watch keeps up to date',
    since: '0.1.0',
    local: true,
    options: [JSON_FLAG],
    run: (call) =>
      printListing(call, {
        items: [...watchesOf(call.shell)].map(([id, watch]) => ({ id, ...watch.describe() })),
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
      const watches = watchesOf(shell);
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
