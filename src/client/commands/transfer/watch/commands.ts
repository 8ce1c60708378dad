import { JSON_FLAG } from '../../../../common/command-line.js';
import { FakeCmdError } from '../../../../common/errors.js';
import type { Shell } from '../../../foreground/shell.js';
import { Interrupted } from '../../../terminal/failures.js';
import { printListing } from '../../print.js';
import type { TableCommand } from '../../table-command.js';

/** A shorter wait is not worth a status line. */
const SLOW_MS = 500;

/** Brings watched copies up to date, so that a line sees all that was saved before it. Resolves with whether all are. */
export async function flushWatches(shell: Shell, watches = [...shell.watches.values()]): Promise<boolean> {
  if (watches.length === 0) return true;
  const slow = setTimeout(() => shell.setActivity('sending what was saved'), SLOW_MS);
  const results = await shell.wait(Promise.all(watches.map((watch) => watch.flush()))).finally(() => {
    clearTimeout(slow);
    shell.setActivity(undefined);
  });
  return results.every(Boolean);
}

/** Sends what is left, unless Ctrl-C gives that up, and ends the watches. The status is 1 if a copy may be behind. */
export async function endWatches(shell: Shell, chosen = [...shell.watches]): Promise<number> {
  const watches = chosen.map(([, watch]) => watch);
  const areWhole = await flushWatches(shell, watches).catch((error: unknown) => {
    if (!(error instanceof Interrupted)) throw error;
    shell.io.say('the last saves may not have arrived; put --update sends them');
    return false;
  });
  for (const [id] of chosen) shell.watches.delete(id);
  await Promise.all(watches.map((watch) => watch.close()));
  return Number(!areWhole);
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
      const chosen = [...shell.watches].filter(([id]) => given === undefined || String(id) === given);
      if (chosen.length === 0 && given !== undefined)
        throw new FakeCmdError('not-found', `there is no watch ${JSON.stringify(given)}\nls-watch lists them.`);
      return endWatches(shell, chosen);
    },
  },
];
