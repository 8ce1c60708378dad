// No lock crosses a folder that moves whole files, so servers find each other by their announcements.
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore, sleep, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import { FakeCmdError } from '../../common/errors.js';
import { readState, writeState } from '../../common/local-folders.js';
import { processState } from '../../common/machine.js';
import { outranks, readAnnouncements, type Announced, type Announcement } from '../../protocol/files/announcement.js';
import { SERVERS, inboxOf } from '../../protocol/files/layout.js';
import { ring, wantsRings } from '../../protocol/files/outbox.js';
import type { FileStore } from '../../protocol/files/store.js';
import { ANNOUNCE_MS, FIRST_ANSWER_MS } from '../../protocol/files/timing.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';
import { ID, newId } from '../../protocol/share/layout.js';
import { describeServer, encodePage, type Heartbeat, type ServerFile } from '../../protocol/share/server-files.js';
import { alreadyServed } from '../lock/generation.js';
import type { EventLog } from '../state/event-log.js';

const REMEMBERED_SERVERS = 32;
const LOOK_MS = { usual: 5000, withRival: 1000, backstop: 20 * 60_000 };
/** A server that is alive answers a newcomer within one trip there and back. */
const RIVAL_ANSWER_MS = 60_000;

const LineageSchema = v.object({
  format: v.literal(1),
  file: v.pipe(v.string(), v.regex(ID)),
  generation: v.number(),
  servers: v.array(v.string()),
});

export interface AnnouncerContext {
  store: FileStore;
  /** The real path of `.fake-cmd`. */
  rootPath: string;
  state: string;
  server: ServerFile;
  inPlace: boolean;
  /** A lock in place has already shown that no other server which takes one is alive. */
  trustsLock: boolean;
  log: EventLog;
  onEvicted(why: string): void;
  stopped: Promise<object>;
}

/** Keeps this server's announcement fresh, and stops the server if a later one shows that it is alive. */
export class Announcer {
  /** A later server has announced itself, so this one is about to stop. */
  isOutranked = false;
  /** The beat with which each other server was first seen. */
  readonly #firstBeats = new Map<string, number>();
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

  /** Rejects if another server is alive. Otherwise, clients can find this one once `serve` is called. */
  static async start(context: AnnouncerContext): Promise<Announcer> {
    const { store, server, inPlace } = context;
    const path = join(context.state, 'announced.json');
    const lineage = await readState(path, LineageSchema);
    const [file, follows] = [lineage?.file ?? newId(), lineage?.servers ?? []];
    await store.refresh(SERVERS);
    const found = await readAnnouncements(store);
    const generation = 1 + Math.max(lineage?.generation ?? 0, ...found.map((each) => each.generation));
    const servers = [...follows, server.id].slice(-REMEMBERED_SERVERS);
    await writeState(path, { format: 1, file, generation, servers }, { flush: true });
    const ways = { inPlace, wantsRings: wantsRings(store), delaysWrites: store.profile.delaysWrites };
    const announcer = new Announcer(context, file, {
      ...server,
      ...ways,
      generation,
      follows,
      beat: 0,
      state: 'starting',
    });
    await announcer.#outwait(found.filter((other) => announcer.#isRival(other) && other.state === 'serving'));
    for (const other of found) {
      if (other.file !== file) await store.remove(SERVERS, other.file).catch(ignore);
      await store.removeFolder(inboxOf(other.id)).catch(ignore);
    }
    return announcer;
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

  #isRival({ id, inPlace, copy }: Announced): boolean {
    const { server, trustsLock } = this.context;
    if (id === server.id || this.latest.follows.includes(id)) return false;
    return !(inPlace && this.latest.inPlace && (trustsLock || copy === server.copy));
  }

  /** Rejects if one of them shows that it is alive. */
  async #outwait(rivals: Announced[]): Promise<void> {
    const { store, log, rootPath, stopped } = this.context;
    const states = await Promise.all(rivals.map(processState));
    const unknown = rivals.filter((_, index) => states[index] !== 'dead');
    const [first] = unknown;
    if (!first) return;
    log('waiting', `another server (${describeServer(first)}) has announced itself here; making sure that it has gone`);
    await this.#write({});
    try {
      await this.#ring(unknown);
      const isSlow = [this.latest, ...unknown].some(({ delaysWrites }) => delaysWrites);
      for (
        const until = performance.now() + (isSlow ? RIVAL_ANSWER_MS : FIRST_ANSWER_MS.quick);
        performance.now() < until;
      ) {
        if (await withTimeout(LOOK_MS.withRival, stopped))
          throw new FakeCmdError('failed', 'it was stopped before it had started');
        const now = (await this.#look()).filter(({ id }) => unknown.some((other) => other.id === id));
        const alive = now.find(
          ({ id, beat, state }) => state === 'serving' && unknown.some((old) => old.id === id && old.beat < beat),
        );
        if (alive) throw alreadyServed({ path: rootPath }, alive);
        if (now.length === unknown.length && now.every(({ state }) => state !== 'serving')) return;
      }
    } catch (error) {
      await this.update({ state: 'stopped' });
      throw error;
    }
  }

  async #look(): Promise<Announced[]> {
    const { store } = this.context;
    await store.refresh(SERVERS).catch(ignore);
    return (await readAnnouncements(store).catch(() => [])).filter((other) => this.#isRival(other));
  }

  async #ring(others: Announced[]): Promise<void> {
    for (const { id } of others.filter((other) => other.wantsRings))
      await ring(this.context.store, inboxOf(id), `server ${this.latest.id} ${this.latest.beat}`).catch(ignore);
  }

  #lookEveryMs(): number {
    if (this.isOutranked) return LOOK_MS.usual;
    return wantsRings(this.context.store) ? LOOK_MS.backstop : LOOK_MS.usual;
  }

  async #watch(): Promise<void> {
    for (const { signal } = this.#stopping; !signal.aborted; await this.#looks.wait(false)) {
      const others = (await this.#look()).filter(({ state }) => state === 'serving' || state === 'starting');
      const fresh = others.filter(({ id }) => !this.#firstBeats.has(id));
      for (const { id, beat } of fresh) this.#firstBeats.set(id, beat);
      const later = others.filter((other) => other.state === 'serving' && outranks(other, this.latest));
      this.isOutranked = later.length > 0;
      // An announcement that has not changed may be an old one, which a synchroniser has brought back.
      const winner = later.find(({ id, beat }) => beat > (this.#firstBeats.get(id) ?? beat));
      if (winner)
        return this.context.onEvicted(
          `another server (${describeServer(winner)}) has taken ${this.context.rootPath} over`,
        );
      if (fresh.length > 0 && !signal.aborted) await this.update({}).then(() => this.#ring(fresh));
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
