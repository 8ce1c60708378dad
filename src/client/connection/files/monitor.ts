import { ignore } from '../../../common/async.js';
import {
  chooseAnnouncement,
  outranks,
  readAnnouncement,
  type Announced,
} from '../../../protocol/files/announcement.js';
import { SERVERS } from '../../../protocol/files/layout.js';
import { wantsRings } from '../../../protocol/files/outbox.js';
import type { FileStore } from '../../../protocol/files/store.js';
import { ANNOUNCE_MS } from '../../../protocol/files/timing.js';
import type { ServerState } from '../link.js';
import type { FilesTransport } from './transport.js';

const READ_MS = { expecting: 2000, idle: 30_000 };
/** While its server is silent, a client looks this often for another that has taken its place. */
const SEARCH_MS = 3 * 60_000;
const LEAST_GRACE_MS = 2000;

/** Tells how a server is by its announcement, which it reads only as often as it must. */
export class AnnouncementMonitor {
  #latest: Announced;
  #changedAt = performance.now();
  #readAt = performance.now();
  #searchedAt = performance.now();
  /** The mount may remember the size that the announcement had while it was being written. */
  #wasUnreadable = false;
  #gone: { state: 'stopped' | 'replaced'; since: number } | undefined;

  constructor(
    private readonly store: FileStore,
    private readonly server: Announced,
    private readonly transport: Pick<FilesTransport, 'tripMs' | 'heardAt' | 'isOver' | 'isExpecting'>,
  ) {
    this.#latest = server;
  }

  /** The server has stopped, or another has its place. */
  get hasGone(): boolean {
    return this.#gone !== undefined;
  }

  async read(): Promise<ServerState> {
    const { tripMs, isOver, isExpecting } = this.transport;
    const isDue = performance.now() - this.#readAt > (isExpecting ? READ_MS.expecting : READ_MS.idle);
    if (!this.#gone && (isDue || isOver)) await this.#look();
    if (this.#gone) {
      // The server's last segments may arrive after the news that it has gone.
      const quietMs = performance.now() - Math.max(this.#gone.since, this.transport.heardAt);
      return isOver || quietMs > LEAST_GRACE_MS + tripMs ? this.#gone.state : 'alive';
    }
    return this.#isSilent() ? 'silent' : this.#latest.shareFull ? 'share-full' : 'alive';
  }

  #isSilent(): boolean {
    const { tripMs, heardAt } = this.transport;
    return this.#readAt - Math.max(this.#changedAt, heardAt) > 2 * ANNOUNCE_MS + 2 * tripMs;
  }

  async #look(): Promise<void> {
    const { store, server } = this;
    const searches = this.#isSilent() && performance.now() - this.#searchedAt > SEARCH_MS;
    if (searches) this.#searchedAt = performance.now();
    // A mount with a cache of files may keep an old copy for as long as it keeps the listing.
    if (searches || this.#wasUnreadable || !wantsRings(store)) await store.refresh(SERVERS).catch(ignore);
    const own = await readAnnouncement(store, server.file);
    this.#wasUnreadable = !own;
    const best = searches || !store.profile.cachesListings || !own ? await chooseAnnouncement(store) : undefined;
    const found = best?.state === 'serving' && outranks(best, own ?? server) ? best : own;
    this.#readAt = performance.now();
    // A synchroniser may bring back an older one.
    if (!found || (found.id === server.id ? found.beat <= this.#latest.beat : !outranks(found, server))) return;
    [this.#latest, this.#changedAt] = [found, this.#readAt];
    if (found.id !== server.id || found.state === 'restarting') this.#gone = { state: 'replaced', since: this.#readAt };
    else if (found.state === 'stopped') this.#gone = { state: 'stopped', since: this.#readAt };
  }
}
