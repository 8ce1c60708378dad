import { ignore } from '../../common/async.js';
import { FileReader } from '../../protocol/share/file-reader.js';
import type { Folder } from '../../protocol/share/folder.js';
import { HEARTBEAT } from '../../protocol/share/layout.js';
import {
  BEAT_MS,
  HeartbeatSchema,
  readPage,
  readPageOnce,
  type Heartbeat,
  type ServerFile,
} from '../../protocol/share/server-files.js';
import type { DiscoveredFolders } from './discovery.js';
import type { ServerState } from './link.js';

const SILENT_MS = 3 * BEAT_MS;
/** A beat this late may be hidden by a cache. */
const LATE_MS = 2 * BEAT_MS;

/** Tells whether a server is alive by whether its heartbeat counter advances. The hosts' clocks need not agree. */
export class HeartbeatMonitor {
  /** Beats arrive on this local disk as new files: a program copies them here, since a server writes in place. */
  copied = false;
  readonly #root: Folder;
  readonly #file: FileReader;
  readonly #server: ServerFile;
  #beat: number | undefined;
  #changedAt = performance.now();
  #reopenedAt = -Infinity;
  #polledAt = performance.now();

  constructor({ root, server }: DiscoveredFolders) {
    this.#root = root;
    this.#file = new FileReader(root, HEARTBEAT);
    this.#server = server;
  }

  get silentMs(): number {
    return this.#polledAt - this.#changedAt;
  }

  async read(): Promise<ServerState> {
    const askedAt = performance.now();
    const found = await this.#readBeat(askedAt);
    // A replaced server that was cut off from the share may still write one late beat, with an older generation.
    const heartbeat = found && found.generation >= this.#server.generation ? found : undefined;
    this.#polledAt = askedAt;
    if (heartbeat && (heartbeat.server !== this.#server.id || heartbeat.state === 'restarting')) return 'replaced';
    if (heartbeat?.state === 'stopped') return 'stopped';
    if (heartbeat && heartbeat.beat !== this.#beat) {
      this.#beat = heartbeat.beat;
      this.#changedAt = performance.now();
    }
    return this.silentMs > SILENT_MS ? 'silent' : heartbeat?.shareFull ? 'share-full' : 'alive';
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  /** Before a server is called silent, a new opening of the file has to agree. */
  async #readBeat(askedAt: number): Promise<Heartbeat | undefined> {
    const found = await readPage(this.#file, HeartbeatSchema);
    const sinceChangeMs = askedAt - this.#changedAt;
    const isOld = (other: Heartbeat | undefined): boolean => !other || other.beat === this.#beat;
    const checkedLately = askedAt - this.#reopenedAt < (sinceChangeMs > 2 * SILENT_MS ? SILENT_MS : BEAT_MS / 2);
    if (!isOld(found) || sinceChangeMs < LATE_MS || checkedLately) return found;
    this.#reopenedAt = askedAt;
    const { local, readMethod } = this.#root.filesystem;
    // A network filesystem may keep a file's cache for as long as anyone has it open.
    if (!local) await this.#file.release();
    const reopened = await readPageOnce(this.#root, HEARTBEAT, HeartbeatSchema).catch(ignore);
    if (isOld(reopened)) return found;
    if (local && reopened?.server === this.#server.id && isOld(await readPage(this.#file, HeartbeatSchema))) {
      this.copied = true;
      return found;
    }
    readMethod.noteSeenAfterOpening();
    return reopened;
  }
}
