import { readFile, readlink } from 'node:fs/promises';
import { ignore, pause } from '../../protocol/deadline.js';
import { FakeCmdError, errorCode } from '../../protocol/errors.js';
import { printable } from '../../protocol/printable.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { HEARTBEAT, LOCK, MODES, SERVER_FILE } from '../../protocol/share/layout.js';
import {
  BEAT_MS,
  HeartbeatSchema,
  ServerFileSchema,
  readPageOnce,
  type Heartbeat,
  type ServerFile,
} from '../../protocol/share/server-files.js';

/** A holder whose counter stands still for this long is taken for dead. */
const SILENCE_MS = 6 * BEAT_MS;
const LOOK_MS = 100;
/** Old lock files stay for a while, so that a host with a stale view can't win a number a second time. */
const KEPT_GENERATIONS = 16;

/** Equal for two processes only if they can see each other's pid. Empty where that can't be known. */
export function machineId(): Promise<string> {
  const parts = [readFile('/proc/sys/kernel/random/boot_id', 'utf8'), readlink('/proc/self/ns/pid')];
  return Promise.all(parts).then(
    ([boot, pids]) => `${boot?.trim()} ${pids}`,
    () => '',
  );
}

/**
 * Becomes the folder's one server, or says who is. The lock is the highest numbered file in server.lock. Taking it
 * over means making the next, which only one of any number of rivals can do.
 */
export async function takeLock(root: Folder, onWait: () => void): Promise<number> {
  const lock = await root.ensureChild(LOCK, MODES.folder);
  try {
    const taken = (await lock.list()).filter((name) => /^\d{1,12}$/.test(name)).map(Number);
    let generation = Math.max(
      0,
      ...taken,
      (await readPageOnce(root, HEARTBEAT, HeartbeatSchema).catch(ignore))?.generation ?? 0,
    );
    for (; ; generation++) {
      if (generation > 0) await waitUntilFree(root, generation, onWait);
      if (await createOnce(lock, String(generation + 1))) break;
    }
    await Promise.all(
      taken.filter((old) => old < generation - KEPT_GENERATIONS).map((old) => lock.remove(String(old)).catch(ignore)),
    );
    return generation + 1;
  } finally {
    await lock.close();
  }
}

async function createOnce(lock: Folder, name: string): Promise<boolean> {
  try {
    await closeHandle(await lock.createFile(name, MODES.file));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}

async function waitUntilFree(root: Folder, generation: number, onWait: () => void): Promise<void> {
  let first: Heartbeat | undefined;
  for (let look = 0; look < SILENCE_MS / LOOK_MS; look++) {
    const beat = await readPageOnce(root, HEARTBEAT, HeartbeatSchema).catch(ignore);
    if (beat && beat.generation >= generation) {
      if (beat.state !== 'serving') return;
      first ??= beat;
      const holder = await readPageOnce(root, SERVER_FILE, ServerFileSchema).catch(ignore);
      const local = holder?.id === beat.server ? await isAliveHere(holder) : undefined;
      if (local === false) return;
      if (local || beat.beat !== first.beat) throw alreadyServed(root, holder);
    }
    if (look === (2 * BEAT_MS) / LOOK_MS) onWait();
    await pause(LOOK_MS);
  }
}

/** False if the holder is known to be dead, true if known to be merely stopped, and otherwise undefined. */
async function isAliveHere({ machine, pid }: ServerFile): Promise<boolean | undefined> {
  if (!machine || machine !== (await machineId())) return undefined;
  try {
    process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'ESRCH' ? false : undefined;
  }
  const state = /\) (\S)/.exec(await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => ''))?.[1];
  return state === 'T' ? true : state === 'Z' ? false : undefined;
}

function alreadyServed(root: Folder, holder: ServerFile | undefined): FakeCmdError {
  const who = holder
    ? printable(`: ${holder.user} on ${holder.host}, pid ${holder.pid}, since ${holder.startedAt}`)
    : '';
  return new FakeCmdError(
    'failed',
    `a server already holds ${root.path}${who}\nStop that one, or give this one another folder.`,
  );
}
