import { background } from '../../common/background.js';
import { ignore, sleep, withTimeout } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { shareFailure } from '../../protocol/share/open-share.js';
import { describeServer } from '../../protocol/share/server-files.js';
import { copyIdOf } from '../../protocol/share/whole-files.js';
import { NoServerError, closeFolders, discover, type DiscoveredFolders } from './discovery.js';
import { readKeyPin } from './trust.js';
import { HeartbeatMonitor } from './heartbeat-monitor.js';
import { SHARE_TIMEOUT_MS, shareSilent, type Dialled, type DialRequest } from './link.js';
import { ClientTransport } from './transport.js';

const POLL_MS = 250;
const SERVER_TIMEOUT_MS = 60_000;
const SPARE_TIMEOUT_MS = 5000;
const CLEANUP_TIMEOUT_MS = 500;

/** The server uses another copy of the folder, which no write in place reaches. */
export class OtherCopyError extends NoServerError {
  constructor(dir: string) {
    super(
      `the server in ${dir} can't be reached in place: it has another copy of the folder, which a program synchronises`,
      'That takes the transport of whole files: version 0.3.0 or later on both sides, without --transport in-place.',
    );
  }
}

/** The server's heartbeat stands still. */
export class SilentServerError extends NoServerError {}

export async function dialInPlace({ target, listener, greet, signal }: DialRequest): Promise<Dialled> {
  const { dir, context } = target;
  const discovery = discover(dir, target.transport === 'in-place');
  const folders = await withTimeout(SHARE_TIMEOUT_MS, discovery);
  if (!folders) {
    // The discovery finishes when the share answers again, and its folders must then be closed.
    discovery.then(closeFolders).catch(ignore);
    throw shareSilent(dir);
  }
  let transport = new ClientTransport(folders, listener, folders.spare);
  const heartbeat = new HeartbeatMonitor(folders);
  const settled = new AbortController();
  try {
    const { copy } = folders.server;
    if (copy && !target.transport && ((await copyIdOf(folders.root)) ?? copy) !== copy) throw new OtherCopyError(dir);
    const pin = await readKeyPin(folders, target);
    // Assume the best of the folder, so that a key which is wrong in any case is refused before we write there.
    pin.check(folders.server.trust === 'owner');
    const open = async (): Promise<void> => {
      if (folders.spare) {
        if (await opensInTime(transport.open(context, pin))) return;
        settled.signal.throwIfAborted();
        background(transport.abandon());
        transport = new ClientTransport(folders, listener);
      }
      await transport.open(context, pin);
    };
    await Promise.race([
      open()
        .then(() => pin.save())
        .then(() => greet(transport)),
      failWhenDead(folders, heartbeat, settled.signal, signal),
    ]);
    const opened = { transport, heartbeat };
    return {
      transport,
      serverState: () => heartbeat.read(),
      close: () => close(opened),
      abandon: () => release(opened),
    };
  } catch (error) {
    settled.abort();
    await withTimeout(CLEANUP_TIMEOUT_MS, release({ transport, heartbeat }));
    if (signal?.aborted) throw error;
    // A starting server removes the session folders that were made for its predecessor.
    throw isGone(error) ? new NoServerError(`the session in ${dir} was removed as it began`) : shareFailure(dir, error);
  } finally {
    settled.abort();
  }
}

/** Another client may have taken the spare session. Whatever else is wrong, a session of our own will find it again. */
async function opensInTime(opening: Promise<void>): Promise<boolean> {
  const opened = opening.then(
    () => true,
    () => false,
  );
  return (await withTimeout(SPARE_TIMEOUT_MS, opened)) ?? false;
}

interface Opened {
  transport: ClientTransport;
  heartbeat: HeartbeatMonitor;
}

async function close({ transport, heartbeat }: Opened): Promise<void> {
  await transport.close();
  background(heartbeat.close());
  background(closeFolders(transport.folders));
}

async function release({ transport, heartbeat }: Opened): Promise<void> {
  await Promise.all([transport.abandon(), heartbeat.close()]);
  await closeFolders(transport.folders);
}

async function failWhenDead(
  { dir, server }: DiscoveredFolders,
  heartbeat: HeartbeatMonitor,
  settled: AbortSignal,
  cancelled?: AbortSignal,
): Promise<void> {
  const who = describeServer(server);
  for (let poll = 0; !settled.aborted; poll++) {
    cancelled?.throwIfAborted();
    const serverState = await withTimeout(
      SHARE_TIMEOUT_MS,
      heartbeat.read().catch(() => 'silent' as const),
    );
    if (!serverState) throw shareSilent(dir);
    if (serverState === 'stopped' || serverState === 'replaced')
      throw new NoServerError(`no server is running in ${dir}: the last one was stopped`);
    if (heartbeat.copied) throw new OtherCopyError(dir);
    if (serverState === 'silent')
      throw new SilentServerError(
        `the server in ${dir} (${who}) shows no sign of life: it was killed, is suspended, or has lost the share`,
      );
    if (poll * POLL_MS > SERVER_TIMEOUT_MS)
      throw new FakeCmdError(
        'unreachable',
        `the server in ${dir} (${who}) is running, but has not answered\nIts log may say why.`,
      );
    await sleep(POLL_MS, settled);
  }
}
