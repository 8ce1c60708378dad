import { ignore, sleep } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { FileWriter } from '../../protocol/share/file-writer.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { DOORBELL, HEARTBEAT, JOBS, MODES, ROOT, SERVER_FILE, SESSIONS } from '../../protocol/share/layout.js';
import { PAGE } from '../../protocol/share/calls.js';
import {
  BEAT_MS,
  HeartbeatSchema,
  ServerFileSchema,
  describeServer,
  encodePage,
  readPageOnce,
  type Heartbeat,
  type ServerFile,
} from '../../protocol/share/server-files.js';
import { writePage } from './write-page.js';

const OWNER_CHECK_MS = 2500;
/** A heartbeat on demand goes on for this long after a ring. */
const DEMAND_MS = 3 * BEAT_MS;
/** Rewriting what another copy's server has overwritten may be answered in kind, until one of the two has stopped. */
const RECLAIM_MS = 30_000;

/** Tells clients and other servers that this one is alive, and checks every few beats that the folder is still its own. */
export class HeartbeatWriter {
  #file: FileWriter;
  readonly #stopping = new AbortController();
  readonly #beating: Promise<void>;

  /** The numbers of sessions and jobs, which each beat carries. */
  load: () => Heartbeat['load'] = () => undefined;
  /** Whether a client relies on the beats. */
  isNeeded: () => boolean = () => false;
  #demandedAt = -Infinity;
  #reclaimedAt = -Infinity;
  #spare: string | undefined;
  /** Aborted to end the wait for the next beat. */
  #pause = new AbortController();
  #fullAt = -Infinity;
  #evicted = false;

  private constructor(
    private readonly share: Folder,
    private readonly root: Folder,
    private server: ServerFile,
    private latest: Heartbeat,
    private readonly onEvicted: (why: string) => void,
  ) {
    this.#file = new FileWriter(root, HEARTBEAT);
    this.#beating = this.#beat();
  }

  /** Writes an empty doorbell, the first beat and server.json. `onDemand` is for a folder that would upload every beat. */
  static async start(
    share: Folder,
    root: Folder,
    server: ServerFile,
    onEvicted: (why: string) => void,
    onDemand: boolean,
  ): Promise<HeartbeatWriter> {
    const latest: Heartbeat = { server: server.id, generation: server.generation, beat: 0, state: 'serving' };
    if (onDemand) latest.onDemand = true;
    await writePage(root, DOORBELL, Buffer.alloc(Math.max(PAGE, root.filesystem.leastPolledSize)), MODES.doorbell);
    await writePage(root, HEARTBEAT, encodePage(latest), MODES.file);
    await writePage(root, SERVER_FILE, encodePage(server), MODES.file);
    return new HeartbeatWriter(share, root, server, latest, onEvicted);
  }

  updateServerFile(change: Partial<ServerFile>): Promise<void> {
    this.server = { ...this.server, ...change };
    return writePage(this.root, SERVER_FILE, encodePage(this.server), MODES.file);
  }

  /** Names the spare session, with a beat at once. */
  offerSpare(id: string | undefined): void {
    this.#spare = id;
    this.#pause.abort();
  }

  /** Someone has rung, and may be waiting for a beat. */
  demand(): void {
    const wasQuiet = this.#isQuiet();
    this.#demandedAt = performance.now();
    if (wasQuiet) this.#pause.abort();
  }

  noteShareFull(): void {
    this.#fullAt = performance.now();
  }

  /** Tells everyone that the server has gone, which also frees the lock. */
  async stop(state: 'stopped' | 'restarting'): Promise<void> {
    this.#stopping.abort();
    this.#pause.abort();
    await this.#beating;
    if (!this.#evicted) await this.#write({ state });
    await this.#file.close();
  }

  async #beat(): Promise<void> {
    const { signal } = this.#stopping;
    let checkedAt = performance.now();
    const pause = (): Promise<void> => sleep(BEAT_MS, this.#pause.signal);
    for (await pause(); !signal.aborted; await pause()) {
      if (this.#pause.signal.aborted) this.#pause = new AbortController();
      // Timed by the clock, not by counting beats: after a stall, a beat could overwrite that of a new server.
      if (performance.now() - checkedAt > OWNER_CHECK_MS) {
        const { evicted, damaged, overwritten } = await checkStillOwner(this.share, this.server, this.latest.onDemand);
        if (overwritten) await this.#reclaim().catch(ignore);
        this.#evicted = evicted !== undefined;
        if (evicted) return this.onEvicted(evicted);
        // The beats must go on, so a file that is in use is left until the next check.
        if (damaged) await writePage(this.root, SERVER_FILE, encodePage(this.server), MODES.file, 0).catch(ignore);
        checkedAt = performance.now();
      }
      if (this.#isQuiet()) continue;
      const shareFull = performance.now() - this.#fullAt < 2 * BEAT_MS;
      await this.#write({ load: this.load(), shareFull, spare: this.#spare });
    }
  }

  #isQuiet(): boolean {
    return this.latest.onDemand === true && !this.isNeeded() && performance.now() - this.#demandedAt > DEMAND_MS;
  }

  async #reclaim(): Promise<void> {
    if (performance.now() - this.#reclaimedAt < RECLAIM_MS) return;
    this.#reclaimedAt = performance.now();
    await this.#file.close();
    this.#file = new FileWriter(this.root, HEARTBEAT);
    await this.#write({});
    await writePage(this.root, SERVER_FILE, encodePage(this.server), MODES.file, 0);
  }

  async #write(change: Partial<Heartbeat>): Promise<void> {
    this.latest = { ...this.latest, ...change, beat: this.latest.beat + 1 };
    await this.#file.write(0, [encodePage(this.latest)]).catch(ignore);
  }
}

interface Ownership {
  /** Why the folder is no longer this server's. An outage is no reason. */
  evicted?: string;
  /** The folder is still its own, but no client can read its server.json. */
  damaged?: boolean;
  /** A synchroniser has brought the server.json of another copy's server. Their announcements settle which one stops. */
  overwritten?: boolean;
}

async function checkStillOwner(
  share: Folder,
  { id: server, copy, generation }: ServerFile,
  isCopy = false,
): Promise<Ownership> {
  const deleted = (name: string): Ownership => ({
    evicted: `${share.path}/${name} was deleted under the running server\nStart the server again.`,
  });
  let root: Folder | undefined;
  try {
    root = await share.child(ROOT);
    const holder = await readPageOnce(root, SERVER_FILE, ServerFileSchema);
    if (holder && holder.id !== server) {
      if (isCopy && ((holder.copy ?? copy) !== copy || holder.generation < generation)) return { overwritten: true };
      return { evicted: `another server (${describeServer(holder)}) has taken ${share.path} over` };
    }
    const names = await root.list();
    const missing = [HEARTBEAT, DOORBELL, SESSIONS, JOBS].find((name) => !names.includes(name));
    if (missing) return deleted(`${ROOT}/${missing}`);
    // server.json is also unreadable while a new server writes it. The heartbeat, which it writes first, tells which.
    return { damaged: !holder && (await readPageOnce(root, HEARTBEAT, HeartbeatSchema))?.server === server };
  } catch (error) {
    return isGone(error) || ['ENOTDIR', 'ELOOP', 'EFTYPE'].includes(errorCode(error) ?? '') ? deleted(ROOT) : {};
  } finally {
    await root?.close();
  }
}
