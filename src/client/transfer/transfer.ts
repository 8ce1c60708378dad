import { FakeCmdError } from '../../protocol/errors.js';
import type { Entry } from './entries.js';
import type { FarSide } from './far-side.js';
import type { Progress } from './progress.js';

/** What `put` and `get` work with. */
export interface Transfer {
  far: FarSide;
  progress: Progress;
  /** Leaves out, with a word, what can't be copied, and counts the rest. */
  accept<Found extends Entry>(found: Found[]): Found[];
}

/** Verification failed, and what had been staged is dropped. */
export class Mismatch extends FakeCmdError {
  constructor(message: string) {
    super('failed', message);
  }
}

export function refuseSameNames(names: (string | undefined)[]): void {
  const seen = new Set<string | undefined>();
  for (const name of names) {
    if (seen.has(name))
      throw new FakeCmdError('usage', `two of them are called ${name}, and one would replace the other`);
    seen.add(name);
  }
}
