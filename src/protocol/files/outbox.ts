import { deferred, ignore, sleep } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { noteStreamed } from '../../common/heap.js';
import { isFull, isGone, isTransient } from '../share/filesystem.js';
import { Backlog } from './backlog.js';
import { DOORBELL, DOORBELL_SIZE } from './layout.js';
import { LARGEST_PAYLOAD, encodeSegment } from './segment.js';
import type { FileStore } from './store.js';

/** Messages that follow one another this closely share a segment. */
const GATHER_MS = 4;
/** After a burst, segments that are not full are spaced out, since stores bill each write. */
const PACE = { burst: 20, everyMs: 200 };
/** So much at once is taken for a stream, which waits for a full segment or a pause. */
export const STREAM_BYTES = 256 * 1024;
const STREAM_PAUSE_MS = 30;
/** A stream rings this seldom, which gains a tenth on WebDAV: a ring takes as many calls as a segment. */
const STREAM_RING_MS = 400;
const RETRY_MS = 500;
/** Mounts have errors of their own, so a refusal counts as final only after this many attempts. */
const REFUSALS = 5;
/** On a folder that is nearly full, segments shrink to this. */
const SMALLEST_PAYLOAD = 4096;

/** Overwrites the doorbell of an inbox with the name of a new file, or any other text that differs from the last. */
export function ring(store: FileStore, inbox: string, text: string): Promise<void> {
  return store.write(inbox, DOORBELL, [Buffer.from(text.padEnd(DOORBELL_SIZE))]);
}

/** Whether the reader of this side's inbox relies on its doorbell. A mount that delays writes would read its own copy of that. */
export function wantsRings({ profile }: FileStore): boolean {
  return profile.cachesListings && !profile.delaysWrites;
}

/** Writes one direction of a session as segments into the other side's inbox. */
export class Outbox {
  /** Whether the other side has asked for its doorbell to be rung. */
  rings = false;
  /** Called when the folder refuses a write for good. */
  onFailure: (error: unknown) => void = ignore;
  /** When it last wrote a segment of a stream. */
  streamedAt = -Infinity;
  readonly #backlog = new Backlog();
  #number = 0;
  #largest = LARGEST_PAYLOAD;
  #ending = false;
  #pacedUntil = 0;
  #writing: Promise<void> | undefined;
  #ringing: Promise<void> = Promise.resolve();
  #newest = '';
  #lastRing = '';
  #rangAt = -Infinity;
  #laterRing: NodeJS.Timeout | undefined;
  #room = deferred();
  /** Aborted to end the wait for more to gather. */
  #gathering = new AbortController();
  readonly #abandoned = new AbortController();

  constructor(
    private readonly store: FileStore,
    private readonly inbox: string,
    private readonly session: string,
    private readonly onTrouble: (error: unknown) => void,
  ) {}

  /** Resolves once all of it has found room. Rejects if the folder has refused a write for good. */
  async add(parts: Buffer[]): Promise<void> {
    for (let rest of parts) {
      noteStreamed(rest.length);
      while (rest.length > 0 && !this.#ending && !this.#abandoned.signal.aborted) {
        rest = rest.subarray(this.#backlog.add(rest));
        const writing = this.#start();
        if (this.#backlog.length >= this.#largest) this.#gathering.abort();
        if (rest.length > 0) await Promise.race([this.#room.promise, writing]);
      }
    }
  }

  /** Resolves once all that was added, and a last segment, are in the folder. */
  async end(): Promise<void> {
    if (!this.#ending) {
      this.#ending = true;
      this.#gathering.abort();
      void this.#start();
    }
    await this.#writing;
    await this.#ringing;
  }

  /** Writes nothing more. Resolves when the write that is under way has returned. */
  async abandon(): Promise<void> {
    this.#abandoned.abort();
    this.#gathering.abort();
    await Promise.allSettled([this.#writing, this.#ringing]);
  }

  /** Rings again, in case another client's ring took the place of ours. */
  remind(): void {
    if (this.#newest) this.#ring(`${this.#newest} ${Math.floor(performance.now())}`);
  }

  #start(): Promise<void> {
    if (!this.#writing) (this.#writing = this.#writeAll()).catch((error: unknown) => this.onFailure(error));
    return this.#writing;
  }

  async #writeAll(): Promise<void> {
    do {
      await this.#gather();
      if (this.#backlog.length >= 2 * LARGEST_PAYLOAD && this.#largest === LARGEST_PAYLOAD && (await this.#writePair()))
        continue;
      if (this.#abandoned.signal.aborted || (await this.#writeNext()) === 'last') return;
    } while (this.#backlog.length > 0 || this.#ending);
    this.#writing = undefined;
  }

  async #gather(): Promise<void> {
    if (this.#backlog.length >= this.#largest || this.#ending) return;
    const now = performance.now();
    this.#pacedUntil = Math.max(this.#pacedUntil, now - PACE.burst * PACE.everyMs) + PACE.everyMs;
    const { signal } = (this.#gathering = new AbortController());
    const waitMs = Math.min(PACE.everyMs, Math.max(GATHER_MS, this.#pacedUntil - now));
    if (this.#backlog.length < STREAM_BYTES) await sleep(waitMs, signal);
    let before = STREAM_BYTES - 1;
    while (this.#backlog.length > before && !signal.aborted && performance.now() - now < PACE.everyMs) {
      before = this.#backlog.length;
      await sleep(STREAM_PAUSE_MS, signal);
    }
    this.#pacedUntil = Math.min(this.#pacedUntil, performance.now());
  }

  async #writeNext(): Promise<'last' | 'more'> {
    let length = Math.min(this.#backlog.length, this.#largest);
    // Decided once, since an attempt that seems to fail may have arrived.
    let isLast = this.#ending && length === this.#backlog.length;
    let refusals = 0;
    while (!this.#abandoned.signal.aborted) {
      const { name, parts } = this.#encode(0, length, isLast);
      try {
        await this.store.write(this.inbox, name, parts);
        this.#written(name, length);
        break;
      } catch (error) {
        // rclone ends an upload when any copy of its descriptor is closed, as by a process that we start meanwhile.
        if (errorCode(error) === 'EBADF') {
          await sleep(GATHER_MS, this.#abandoned.signal);
          continue;
        }
        // A folder is gone for a moment while its reader refreshes it on this same mount.
        const passes = isTransient(error) || isGone(error) || errorCode(error) === 'EBUSY';
        if (!passes && ++refusals === REFUSALS) throw error;
        if (isFull(error)) await this.store.remove(this.inbox, name).catch(ignore);
        if (isFull(error) && length > SMALLEST_PAYLOAD) {
          length = this.#largest = Math.max(SMALLEST_PAYLOAD, length >> 2);
          isLast = false;
          continue;
        }
        this.onTrouble(error);
        await sleep(RETRY_MS, this.#abandoned.signal);
      }
    }
    return isLast ? 'last' : 'more';
  }

  /** An upload spends much of its time waiting. After a failure, `#writeNext` goes on alone, and deals with that. */
  async #writePair(): Promise<boolean> {
    if (this.store.profile.delaysWrites || !this.store.profile.cachesListings || this.#abandoned.signal.aborted)
      return false;
    const pair = [this.#encode(0, LARGEST_PAYLOAD), this.#encode(1, LARGEST_PAYLOAD)] as const;
    const results = await Promise.allSettled(pair.map(({ name, parts }) => this.store.write(this.inbox, name, parts)));
    if (results.every(({ status }) => status === 'fulfilled')) {
      for (const { name } of pair) this.#written(name, LARGEST_PAYLOAD);
      return true;
    }
    // The second may have the room that the first needs.
    await this.store.remove(this.inbox, pair[1].name).catch(ignore);
    return false;
  }

  /** The segment that comes after `ahead` full ones. */
  #encode(ahead: number, length: number, isLast = false): ReturnType<typeof encodeSegment> {
    const flags = { isLast, wantsRings: wantsRings(this.store), ringsOnce: this.store.profile.delaysWrites };
    return encodeSegment(
      this.session,
      this.#number + ahead,
      flags,
      this.#backlog.peek(ahead * LARGEST_PAYLOAD, length),
    );
  }

  #written(name: string, bytes: number): void {
    if (bytes >= STREAM_BYTES) this.streamedAt = performance.now();
    this.#backlog.drop(bytes);
    this.#room.resolve();
    this.#room = deferred();
    this.#largest = Math.min(LARGEST_PAYLOAD, 2 * this.#largest);
    this.#newest = name;
    // A file that is written again and again may never leave a machine that delays writes.
    if (this.#number++ > 0 && this.store.profile.delaysWrites) return;
    clearTimeout(this.#laterRing);
    const waitMs = this.#backlog.length >= STREAM_BYTES ? this.#rangAt + STREAM_RING_MS - performance.now() : 0;
    if (waitMs > 0) this.#laterRing = setTimeout(() => this.#ring(name), waitMs).unref();
    else this.#ring(name);
  }

  /** The next segment is written meanwhile. Of several rings that wait, only the last is made. */
  #ring(text: string): void {
    if (!this.rings) return;
    this.#lastRing = text;
    this.#rangAt = performance.now();
    const isLatest = (): boolean => text === this.#lastRing && !this.#abandoned.signal.aborted;
    const attempt = async (): Promise<void> => {
      while (isLatest() && !(await ring(this.store, this.inbox, text).then(() => true, ignore)))
        await sleep(RETRY_MS, this.#abandoned.signal);
    };
    this.#ringing = this.#ringing.then(attempt);
  }
}
