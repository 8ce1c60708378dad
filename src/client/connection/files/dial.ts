import { ignore, sleep, withTimeout } from '../../../common/async.js';
import { formatDuration } from '../../../common/units.js';
import type { Announced } from '../../../protocol/files/announcement.js';
import type { FolderStore } from '../../../protocol/files/store.js';
import { FIRST_ANSWER_MS } from '../../../protocol/files/timing.js';
import { shareFailure } from '../../../protocol/share/open-share.js';
import { describeServer } from '../../../protocol/share/server-files.js';
import type { WholeFiles } from '../../../protocol/share/whole-files.js';
import { NoServerError, UnusableServerError, requireFormat } from '../discovery.js';
import type { Dialled, DialRequest } from '../link.js';
import { keyNeeded, readKeyPin } from '../trust.js';
import { AnnouncementMonitor } from './monitor.js';
import { FilesTransport } from './transport.js';

const POLL_MS = 500;
const NOTICE_AFTER_MS = 5000;
const CLEANUP_TIMEOUT_MS = 2000;

export interface FoundServer {
  /** As the user named it. */
  dir: string;
  realDir: string;
  store: FolderStore;
  server: Announced;
  wholeFiles: WholeFiles | undefined;
  /** Whether this is the server's own copy or mount of the folder, if that can be told. */
  isSameCopy: boolean | undefined;
}

async function requireUsable({ dir, server }: FoundServer, previous: string | undefined): Promise<void> {
  requireFormat(dir, server);
  if (server.trust === 'owner') {
    const otherwise =
      'Or start it with --trust-folder, which admits whoever can write to the folder, from any machine.';
    const delay = server.delaysWrites ? ['Either takes some seconds to show on this side.'] : [];
    throw await keyNeeded(dir, 'whole files do not carry', otherwise, ...delay);
  }
  if (previous === undefined || server.id === previous || server.follows.includes(previous)) return;
  throw new UnusableServerError(
    `another server (${describeServer(server)}) has taken ${dir} over, and does not know which commands the last one ran\nNothing was sent to it. Look at what your last command did, and connect again.`,
  );
}

export async function dialAnnounced(request: DialRequest, found: FoundServer): Promise<Dialled> {
  const { target, listener, greet, signal } = request;
  const { dir, store, server } = found;
  await requireUsable(found, target.previousServer);
  const pin = await readKeyPin(found, target);
  pin.check(false);
  const transport = new FilesTransport(found, listener, target.onNotice);
  const monitor = new AnnouncementMonitor(store, server, transport);
  const settled = new AbortController();
  try {
    await Promise.race([
      transport
        .open(target.context)
        .then(() => pin.save())
        .then(() => greet(transport)),
      failWhenAbsent(request, found, { monitor, transport }, settled.signal),
    ]);
  } catch (error) {
    await withTimeout(CLEANUP_TIMEOUT_MS, transport.abandon(monitor.hasGone));
    throw signal?.aborted ? error : shareFailure(dir, error);
  } finally {
    settled.abort();
  }
  return {
    transport,
    serverState: () => monitor.read(),
    close: () => transport.close().finally(() => void store.close()),
    abandon: () => transport.abandon(monitor.hasGone).finally(() => store.close()),
  };
}

async function failWhenAbsent(
  { target, signal }: DialRequest,
  { dir, store, server, wholeFiles }: FoundServer,
  { monitor, transport }: { monitor: AnnouncementMonitor; transport: FilesTransport },
  settled: AbortSignal,
): Promise<void> {
  const began = performance.now();
  let hasSaid = target.previousServer !== undefined;
  for (await sleep(POLL_MS, settled); !settled.aborted; await sleep(POLL_MS, settled)) {
    signal?.throwIfAborted();
    await withTimeout(POLL_MS, monitor.read().catch(ignore));
    if (monitor.hasGone) throw new NoServerError(`no server is running in ${dir}: the last one was stopped`);
    // Once the server has answered, it is only the folder that takes its time.
    if (transport.tripMs > 0) continue;
    const isQuick = wholeFiles && store.profile.cachesListings && server.wantsRings && !store.profile.delaysWrites;
    const limitMs = isQuick ? FIRST_ANSWER_MS.quick : FIRST_ANSWER_MS.slow;
    const waitedMs = performance.now() - began;
    if (waitedMs > limitMs && performance.now() > (target.patientUntil ?? 0))
      throw new NoServerError(
        `the server in ${dir} (${describeServer(server)}) has not answered in ${formatDuration(Math.round(waitedMs / 1000))}: it was killed or is away, or files don't reach it`,
        'Check that the server and whatever carries the folder are running. If that is just slow, add --wait 1h.',
      );
    if (hasSaid || waitedMs < NOTICE_AFTER_MS || !process.stderr.isTTY) continue;
    hasSaid = true;
    target.onNotice?.(`waiting for ${dir} to carry files to the server and back`);
  }
}
