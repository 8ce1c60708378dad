// The one place where a client chooses its transport.
import { background } from '../../common/background.js';
import { NoServerError } from './discovery.js';
import { dialInPlace } from './dial-in-place.js';
import type { Dialled, DialRequest, DialTarget, TransportListener } from './link.js';

/** Opens a session with the server in `dir`, or throws why it can't. `greet` sends the first request. */
export async function dial(
  target: DialTarget,
  listener: TransportListener,
  greet: DialRequest['greet'],
  signal?: AbortSignal,
): Promise<Dialled> {
  const request = { target, listener, greet, signal };
  if (target.transport === 'files') return (await import('./files/choose.js')).dialFiles(request);
  try {
    return await dialInPlace(request);
  } catch (error) {
    if (target.transport || !(error instanceof NoServerError) || signal?.aborted) throw error;
    return (await import('./files/choose.js')).dialFilesInstead(request, error);
  }
}

/** Drops a session without a goodbye, and removes its files. */
export function hangUp(dialled: Dialled): void {
  background(dialled.abandon());
}
