import { pause } from '../deadline.js';
import { isPassing } from './filesystem.js';

const RETRY_MS = 250;

export interface Persistence {
  /** Gives up trying. */
  signal?: AbortSignal;
  /** Told of each failure that will be tried again. */
  onTrouble?(error: unknown): void;
}

/** Tries until the share has room or is back. Any other failure is thrown. */
export async function persist<T>(attempt: () => Promise<T>, { signal, onTrouble }: Persistence): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!isPassing(error) || signal?.aborted) throw error;
      onTrouble?.(error);
      await pause(RETRY_MS, signal);
    }
  }
}
