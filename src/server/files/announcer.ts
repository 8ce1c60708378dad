import { ignore, sleep } from '../../common/async.js';
import { background } from '../../common/background.js';
import { outranks, readAnnouncements, type Announced, type Announcement } from '../../protocol/files/announcement.js';
import { INBOX_PREFIX, SERVERS, inboxOf } from '../../protocol/files/layout.js';
import { wantsRings } from '../../protocol/files/outbox.js';
import type { FileStore } from '../../protocol/files/store.js';
import { ANNOUNCE_MS } from '../../protocol/files/timing.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';
import { describeServer, encodePage, type Heartbeat } from '../../protocol/share/server-files.js';
import { findRivals, readLineage, ringRivals, writeLineage } from './rivals.js';

const REMEMBERED_SERVERS = 32;
/** Junk in the folder must not take the generation past what a number can hold. */
const HIGHEST_FOLLOWED = 2 ** 40;
const LOOK_MS = { usual: 5000, byRefreshing: 15_000, backstop: 20 * 60_000 };

export interface AnnouncerContext {
  store: FileStore;
  /** The real path of `.fake-cmd`. */
  rootPath: string;
  state: string;
  /** A lock in place keeps out any other server that takes one. */
  trustsLock: boolean;
  onEvicted(why: string): void;
}

async function removeEach(store: FileStore, folders: string[]): Promise<void> {
  for (const folder of folders) await store.removeFolder(folder).catch(ignore);
}

/** Keeps this server's announcement fresh, and stops the server if a later one shows that it is alive. */
export class Announcer {
  /** A later server has announced itself, so this one is about to stop. */
  isOutranked = false;
  /** The beats with which each other server was seen first and last. */
  readonly #firstBeats = new Map<string, number>();
  #lastBeats = new Map<string, number>();
  readonly #stopping = new AbortController();
  readonly #looks = new PollBackoff(
    () => this.#lookEveryMs(),
    () => Infinity,
  );
  #writing: Promise<unknown> = Promise.resolve();
  #watching: Promise<void> | undefined;
  #load: () => Heartbeat['load'] = () => undefined;

  private constructor(
    private readonly context: AnnouncerContext,
    private readonly file: string,
    private latest: Announcement,
  ) {}

  /** Takes the place of the earlier servers. Clients can find this one once `serve` is called. */
  static async start(context: AnnouncerContext, own: Announcement): Promise<Announcer> {
    const { store, state } = context;
    const { file, servers: follows, generation: last } = await readLineage(state);
    const found = await readAnnouncements(store);
    const generation = 1 + Math.max(last, ...found.map((each) => Math.min(each.generation, HIGHEST_FOLLOWED)));
    await writeLineage(state, {
      format: 1,
      file,
      generation,
      servers: [...follows, own.id].slice(-REMEMBERED_SERVERS),
    });
    for (const other of found) if (other.file !== file) await store.remove(SERVERS, other.file).catch(ignore);
    // No session outlasts its server, and no client can have found this one yet.
    const inboxes = (await store.list()).filter((name) => name.startsWith(INBOX_PREFIX) && name !== inboxOf(own.id));
    background(removeEach(store, inboxes));
    const ways = { wantsRings: wantsRings(store), delaysWrites: store.profile.delaysWrites };
    return new Announcer(context, file, { ...own, ...ways, generation, follows });
  }

  serve(load: () => Heartbeat['load']): Promise<void> {
    this.#load = load;
    const written = this.#write({ state: 'serving' });
    // Of two servers that start at once, at least one then finds the other.
    this.#watching = written.catch(ignore).then(() => this.#watch());
    background(this.#repeat());
    return written;
  }

  /** Says it at once. A failure is left to the next beat. */
  update(change: Partial<Announcement>): Promise<void> {
    return this.#write(change).catch(ignore);
  }

  noteShareFull(): void {
    if (!this.latest.shareFull) background(this.update({ shareFull: true }));
  }

  lookForRivals(): void {
    this.#looks.wake();
  }

  async stop(state: 'stopped' | 'restarting'): Promise<void> {
    this.#stopping.abort();
    this.#looks.wake();
    await this.#watching;
    if (this.latest.beat > 0) await this.update({ state });
  }

  #lookEveryMs(): number {
    if (this.isOutranked) return LOOK_MS.usual;
    const { store } = this.context;
    if (wantsRings(store)) return LOOK_MS.backstop;
    return store.profile.cachesListings ? LOOK_MS.byRefreshing : LOOK_MS.usual;
  }

  async #watch(): Promise<void> {
    const { store, trustsLock, rootPath, onEvicted } = this.context;
    const keyOf = ({ file, id }: Announced): string => `${file} ${id}`;
    for (const { signal } = this.#stopping; !signal.aborted; await this.#looks.wait(false)) {
      const rivals = await findRivals(store, this.latest, trustsLock);
      const active = rivals.filter(({ state }) => state === 'serving' || state === 'starting');
      const fresh = active.filter((rival) => !this.#firstBeats.has(keyOf(rival)));
      for (const rival of fresh) this.#firstBeats.set(keyOf(rival), rival.beat);
      const later = active.filter((rival) => rival.state === 'serving' && outranks(rival, this.latest));
      this.isOutranked = later.length > 0;
      // An announcement that has not changed may be an old one, which a synchroniser has brought back.
      const winner = later.find((rival) => rival.beat > (this.#firstBeats.get(keyOf(rival)) ?? Infinity));
      if (winner) return onEvicted(`another server (${describeServer(winner)}) has taken ${rootPath} over`);
      // An earlier server needs to see this one's beat change, and shows by its own that it is waiting for that.
      const isWaiting = (rival: Announced): boolean =>
        !later.includes(rival) && rival.beat > (this.#lastBeats.get(keyOf(rival)) ?? Infinity);
      const toAnswer = [...fresh, ...active.filter(isWaiting)];
      this.#lastBeats = new Map(active.map((rival) => [keyOf(rival), rival.beat]));
      if (toAnswer.length > 0 && !signal.aborted)
        await this.update({}).then(() => ringRivals(store, this.latest, toAnswer));
    }
  }

  async #repeat(): Promise<void> {
    const { signal } = this.#stopping;
    for (await sleep(ANNOUNCE_MS, signal); !signal.aborted; await sleep(ANNOUNCE_MS, signal))
      await this.update({ shareFull: undefined });
  }

  #write(change: Partial<Announcement>): Promise<void> {
    this.latest = { ...this.latest, ...change, load: this.#load(), beat: this.latest.beat + 1 };
    const page = encodePage(this.latest);
    const writing = this.#writing.then(() => this.context.store.write(SERVERS, this.file, [page]));
    this.#writing = writing.catch(ignore);
    return writing;
  }
}
