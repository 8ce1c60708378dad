// Waits for processes that are not the server's children, and so give no event when they exit.
import { processStatus, type ProcessStatus } from './processes.js';
import { Ticker } from './ticker.js';

const CHECK_MS = 250;
const ticker = new Ticker(CHECK_MS);

function isAlive({ pid, startTime }: ProcessStatus): boolean {
  const now = processStatus(pid);
  return now?.startTime === startTime && !now.dead;
}

/**
 * Resolves once `list` gives no process, or the signal is aborted. A list may cost a scan of /proc, so it is asked for
 * again only when the first process of the last one has gone. It does not keep Node running.
 */
export function untilAllExited(list: () => number[], signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    let known: ProcessStatus | undefined;
    function check(): void {
      if (!signal?.aborted) {
        if (known && isAlive(known)) return;
        const [first] = list();
        if (first !== undefined) return void (known = processStatus(first));
      }
      signal?.removeEventListener('abort', check);
      stopChecking();
      resolve();
    }
    const stopChecking = ticker.add(check);
    signal?.addEventListener('abort', check);
    check();
  });
}
