import { ignore, sleep } from '../../common/async.js';
import { processState } from '../../common/machine.js';
import { Doorbell, newRing } from '../../protocol/session/doorbell.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { Folder } from '../../protocol/share/folder.js';
import { HEARTBEAT, LOCK, ROOT, SERVER_FILE, newId } from '../../protocol/share/layout.js';
import {
  BEAT_MS,
  HeartbeatSchema,
  ServerFileSchema,
  readPageOnce,
  type Heartbeat,
  type ServerFile,
} from '../../protocol/share/server-files.js';
import { ownDiskFolderOf } from '../state/state-folder.js';

/** A holder whose counter stands still for this long is taken for dead. */
const SILENCE_MS = 6 * BEAT_MS;
const POLL_MS = 100;

export interface LockHolder {
  /** `dead`: it did not stop cleanly. `suspended`: a process of this machine that was sent SIGSTOP. */
  state: 'serving' | 'suspended' | 'stopped' | 'dead';
  server: ServerFile | undefined;
  load: Heartbeat['load'];
}

/** Polls the heartbeat until it is clear whether the server of this generation, or of a later one, is alive. */
export async function observeHolder(root: Folder, generation: number, onWait?: () => void): Promise<LockHolder> {
  let first: Heartbeat | undefined;
  let server: ServerFile | undefined;
  for (let poll = 0; poll < SILENCE_MS / POLL_MS; poll++) {
    const beat = await readPageOnce(root, HEARTBEAT, HeartbeatSchema).catch(ignore);
    if (beat && beat.generation >= generation) {
      first ??= beat;
      server = await readPageOnce(root, SERVER_FILE, ServerFileSchema).catch(ignore);
      const seen =
        beat.state !== 'serving' ? 'stopped' : server?.id === beat.server ? await processState(server) : undefined;
      const state = seen ?? (beat.beat === first.beat ? undefined : 'serving');
      if (state) return { state, server, load: beat.load };
      if (beat === first && beat.onDemand) await askForBeats(root);
    }
    if (poll === (2 * BEAT_MS) / POLL_MS) onWait?.();
    await sleep(POLL_MS);
  }
  return { state: 'dead', server, load: undefined };
}

export function isAlive({ state }: LockHolder): boolean {
  return state === 'serving' || state === 'suspended';
}

/** Who holds the lock in a folder's `.fake-cmd`. Undefined where no server has ever taken one. */
export async function holderIn(folder: Folder): Promise<LockHolder | undefined> {
  const root = await folder.child(ROOT).catch((error: unknown) => (isGone(error) ? undefined : Promise.reject(error)));
  try {
    const names = (await root?.list()) ?? [];
    return root && (names.includes(LOCK) || names.includes(HEARTBEAT)) ? await observeHolder(root, 0) : undefined;
  } finally {
    await root?.close();
  }
}

/** As `holderIn`, for this user's server that answers on `share` only by whole files. */
export async function holderOnOwnDisk(share: Folder): Promise<LockHolder | undefined> {
  const ownDisk = await Folder.open(ownDiskFolderOf(share.path)).catch(ignore);
  return ownDisk && holderIn(ownDisk).finally(() => ownDisk.close());
}

async function askForBeats(root: Folder): Promise<void> {
  const doorbell = new Doorbell(root);
  await doorbell.ring(newRing(newId())).catch(ignore);
  await doorbell.close();
}
