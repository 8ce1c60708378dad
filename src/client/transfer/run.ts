import { FakeCmdError, errorCode, errorMessage } from '../../protocol/errors.js';
import { formatDuration, formatSize } from '../../protocol/job/quantities.js';
import { printJson } from '../commands/print.js';
import type { Call } from '../commands/table-command.js';
import { Interrupted } from '../shell/failures.js';
import { canUseTerminal } from '../shell/shell.js';
import { whyLeftOut, type Entry } from './entries.js';
import { FarSide } from './far-side.js';
import { get } from './get.js';
import { Progress } from './progress.js';
import { put } from './put.js';
import { Mismatch, type Transfer } from './transfer.js';

const REDRAW_MS = 200;

/** The status is 1 if anything was left out. */
export async function runTransfer(call: Call, direction: 'put' | 'get'): Promise<number> {
  const { shell, options, operands } = call;
  const stopping = new AbortController();
  const far = new FarSide(await shell.connect(), options.text('profile'), stopping.signal);
  const watched = canUseTerminal() && shell.mode !== 'script';
  if (watched) await shell.takeTerminal();
  const leftOut = new Set<string>();
  let progress = new Progress();

  const attempt = (): Promise<Entry[]> => {
    const accept: Transfer['accept'] = (found) =>
      found.filter((entry) => {
        const why = whyLeftOut(entry);
        if (why) leftOut.add(`left out ${entry.path}: ${why}`);
        else progress.total += entry.size;
        return !why;
      });
    return { put, get }[direction]({ far, progress, accept }, operands.slice(0, -1), operands.at(-1) ?? '');
  };
  // What an earlier try left may have been spoilt since.
  const afresh = (error: unknown): Promise<Entry[]> => {
    if (!(error instanceof Mismatch) || progress.resumed === 0) throw error;
    progress = new Progress();
    return attempt();
  };

  const began = performance.now();
  const redraw = setInterval(() => watched && shell.setActivity(progress.text()), REDRAW_MS);
  let entries: Entry[];
  try {
    entries = await shell.wait(attempt().catch(afresh));
  } catch (error) {
    if (error instanceof Interrupted) shell.front.say('interrupted; the same command again goes on from here');
    throw errorCode(error) ? new FakeCmdError('failed', errorMessage(error)) : error;
  } finally {
    stopping.abort();
    clearInterval(redraw);
    shell.setActivity(undefined);
  }
  for (const line of leftOut) shell.front.say(line);
  const result = {
    files: entries.filter(({ kind }) => kind !== 'folder').length,
    bytes: progress.total,
    resumedBytes: progress.resumed,
    leftOut: leftOut.size,
  };
  const resumed = result.resumedBytes > 0 ? ` (${formatSize(result.resumedBytes)} of it earlier)` : '';
  const count = result.files === 1 ? '1 file' : `${result.files} files`;
  if (options.has('json')) await printJson(call, result);
  else if (watched)
    shell.front.say(
      `copied ${count}, ${formatSize(result.bytes)}${resumed}, in ${formatDuration((performance.now() - began) / 1000)}`,
    );
  return Number(leftOut.size > 0);
}
