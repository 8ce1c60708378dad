import { ignore, sleep } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { printable } from '../../../common/printable.js';
import type { Direction } from '../../../protocol/messages/transfer-script.js';
import type { Shell } from '../../foreground/shell.js';
import { Interrupted } from '../../terminal/failures.js';
import type { Call } from '../table-command.js';
import { attempt, type Attempts } from './attempt.js';
import { FINE_TICK_MS } from './entries.js';
import { readExcludes } from './excludes.js';
import { get } from './get.js';
import { expandLocal } from './local-files.js';
import { Progress } from './progress.js';
import { place, putEntries, type Placed } from './put.js';
import { printReport, type Report } from './report.js';
import type { Outcome, Transfer, TransferOptions } from './transfer.js';
import { walkSources } from './walk.js';

const REDRAW_MS = 200;
/** No path has more parts. */
const ANY_DEPTH = 9999;

interface Flags extends Omit<TransferOptions, 'excludes'> {
  profile?: string;
  exclude?: string[];
  excludeFrom?: string[];
  watch?: boolean;
}

/** Shows the progress of `work`, and says what was left out. */
async function inForeground(
  shell: Shell,
  how: Pick<Attempts, 'opening' | 'options' | 'signal'>,
  work: (transfer: Transfer) => Promise<Outcome>,
): Promise<Report> {
  const connection = await shell.connect({ early: shell.mode === 'once' });
  const leftOut = new Set<string>();
  const leaveOut: Transfer['leaveOut'] = ({ path }, why) => void leftOut.add(`left out ${printable(path)}: ${why}`);
  const attempts = { ...how, connection, leaveOut, progress: new Progress() };
  if (shell.isInteractive) await shell.takeTerminal();
  const began = performance.now();
  const redraw = setInterval(() => shell.isInteractive && shell.setActivity(attempts.progress.text()), REDRAW_MS);
  try {
    const [outcome] = await shell.wait(Promise.all([attempt(attempts, work), connection.welcomed]));
    const seconds = (performance.now() - began) / 1000;
    return { ...outcome, resumedBytes: attempts.progress.resumed, leftOut: leftOut.size, seconds };
  } catch (error) {
    if (error instanceof Interrupted) shell.io.say('interrupted; the same command again goes on from here');
    throw error;
  } finally {
    clearInterval(redraw);
    shell.setActivity(undefined);
    for (const line of leftOut) shell.io.say(line);
  }
}

/** The status is 1 if anything was left out. */
export async function runTransfer(call: Call<Flags>, direction: Direction): Promise<number> {
  const { shell, options: flags, operands } = call;
  if (operands.includes(''))
    throw new FakeCmdError('usage', `${direction} was given an empty path\nWrite . for the current folder.`);
  if (flags.watch && flags.dryRun)
    throw new FakeCmdError('usage', '--watch does not go with --dry-run\nTry the first copy with --update --dry-run.');
  const [sources, destination] = [operands.slice(0, -1), operands.at(-1) ?? ''];
  const excludes = await readExcludes(flags.excludeFrom, flags.exclude);
  const options = { update: flags.update ?? flags.watch, delete: flags.delete, dryRun: flags.dryRun, excludes };
  const { profile } = flags;
  const local = direction === 'put' ? (await Promise.all(sources.map(expandLocal))).flat() : [];
  const depth = excludes ? 0 : ANY_DEPTH;
  const opening = { direction, profile, depth, operands: direction === 'put' ? [destination] : sources };
  const stopping = new AbortController();
  const { signal } = stopping;
  // The sources are listed while the connection is being made.
  const listing = walkSources(local, excludes, signal);
  listing.catch(ignore);
  let placed: Placed | undefined;
  const work = async (transfer: Transfer): Promise<Outcome> => {
    if (direction === 'get') return get(transfer, sources, destination);
    placed = await place(transfer, local, await listing, destination);
    // A watch will take an unchanged stamp for an unchanged file, which holds once the stamp's tick is over.
    if (flags.watch) await sleep(FINE_TICK_MS + 2);
    return putEntries(transfer, placed, placed.found);
  };
  const report = await inForeground(shell, { options, opening, signal }, work).finally(() => stopping.abort());
  await printReport(call, report, options);
  if (flags.watch && placed)
    await (await import('./watch/start.js')).startWatch(shell, { local, placed, options, profile });
  return Number(report.leftOut > 0);
}
