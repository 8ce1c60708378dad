import { sleep } from '../../common/async.js';
import { formatDuration } from '../../common/units.js';
import { NoServerError } from './discovery.js';
import type { ConnectionOptions } from './types.js';

const POLL_MS = { inPlace: 250, byFiles: 1000 };

/** Tries `open` for as long as no server answers, until that time by this process's clock. */
export async function waitForServer(
  open: () => Promise<void>,
  until: number,
  { waitSeconds = 0, signal, onWait }: ConnectionOptions,
): Promise<void> {
  for (let tries = 0; ; tries++) {
    try {
      return await open();
    } catch (error) {
      if (!(error instanceof NoServerError) || performance.now() >= until) throw error;
      if (tries === 0) onWait?.(`${error.message.split('\n')[0]}; waiting up to ${formatDuration(waitSeconds)}`);
      await sleep(error.byFiles ? POLL_MS.byFiles : POLL_MS.inPlace, signal);
      signal?.throwIfAborted();
    }
  }
}
