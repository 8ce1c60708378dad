import type { SecureContext } from 'node:tls';
import { pause, within } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { shareFailure } from '../../protocol/share/open-share.js';
import { describeServer } from '../../protocol/share/server-files.js';
import { NoServerError, closeFolders, discover, type ServerFolders } from './discovery.js';
import { checkPin, type PinOptions } from './pins.js';
import { Pulse } from './pulse.js';
import { Wire, type WireListener } from './wire.js';

const LOOK_MS = 250;
const SHARE_PATIENCE_MS = 15_000;
const SERVER_PATIENCE_MS = 60_000;
const TIDY_MS = 500;

export interface DialTarget extends PinOptions {
  dir: string;
  context: SecureContext;
}

export interface Dialled {
  wire: Wire;
  pulse: Pulse;
}

/** Opens a session with the server in `dir`, or says why not. `greet` is the first exchange on it. */
export async function dial(
  target: DialTarget,
  listener: WireListener,
  greet: (wire: Wire) => Promise<void>,
  signal?: AbortSignal,
): Promise<Dialled> {
  const { dir, context } = target;
  const folders = await within(SHARE_PATIENCE_MS, discover(dir));
  if (!folders) throw shareSilent(dir);
  const wire = new Wire(folders, listener);
  const pulse = new Pulse(folders);
  const settled = new AbortController();
  try {
    const pin = await checkPin(folders, target);
    await Promise.race([
      wire
        .open(context)
        .then(pin)
        .then(() => greet(wire)),
      failWhenDead(folders, pulse, settled.signal, signal),
    ]);
    return { wire, pulse };
  } catch (error) {
    await within(
      TIDY_MS,
      Promise.all([wire.abandon(), pulse.close()]).then(() => closeFolders(folders)),
    );
    if (signal?.aborted) throw error;
    // A new server clears away the sessions that were begun for the last one.
    throw isGone(error) ? new NoServerError(`the session in ${dir} was removed as it began`) : shareFailure(dir, error);
  } finally {
    settled.abort();
  }
}

export function hangUp({ wire, pulse }: Dialled): void {
  void Promise.all([wire.abandon(), pulse.close()]).then(() => closeFolders(wire.folders));
}

async function failWhenDead(
  { dir, server }: ServerFolders,
  pulse: Pulse,
  settled: AbortSignal,
  cancelled?: AbortSignal,
): Promise<void> {
  const who = describeServer(server);
  for (let look = 0; !settled.aborted; look++) {
    cancelled?.throwIfAborted();
    const vitality = await within(
      SHARE_PATIENCE_MS,
      pulse.take().catch(() => 'silent' as const),
    );
    if (!vitality) throw shareSilent(dir);
    if (vitality === 'stopped' || vitality === 'replaced')
      throw new NoServerError(`no server is running in ${dir}: the last one was stopped`);
    if (vitality === 'silent')
      throw new NoServerError(
        `the server in ${dir} (${who}) shows no sign of life: it was killed, is suspended, or has lost the share`,
      );
    if (look * LOOK_MS > SERVER_PATIENCE_MS)
      throw new FakeCmdError(
        'unreachable',
        `the server in ${dir} (${who}) is running, but has not answered\nIts log may say why.`,
      );
    await pause(LOOK_MS, settled);
  }
}

function shareSilent(dir: string): FakeCmdError {
  return new NoServerError(`no server can be reached in ${dir}: the share does not answer`);
}
