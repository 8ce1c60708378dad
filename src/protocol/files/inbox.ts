import { ignore } from '../../common/async.js';
import { errorCode, errorMessage } from '../../common/errors.js';
import { PollBackoff } from '../log/poll-backoff.js';
import { isGone } from '../share/filesystem.js';
import { DOORBELL, DOORBELL_SIZE } from './layout.js';
import { ring, wantsRings } from './outbox.js';
import {
  LARGEST_PAYLOAD,
  decodeSegment,
  fileSize,
  parseSegmentName,
  type Segment,
  type SegmentName,
} from './segment.js';
import type { FileStore } from './store.js';

/** Close polling during a stream would take a fifth of the processor time of a store and its mounts. */
const QUICKEST_POLL_MS = { usual: 50, inStream: 150 };
const STREAM_LASTS_MS = 500;
/** A listing that has to be refreshed is made at most this often, unless the doorbell calls for it. */
const REFRESH_MS = { quickest: 250, slowest: 3000, backstop: 20 * 60_000 };
const SEGMENTS_IN_A_TURN = 16;
/** A file that the doorbell has named is looked for this long. */
const AWAITED_MS = 5 * 60_000;
/** A doorbell that is short for this long was left so by a writer that died. */
const MEND_DOORBELL_MS = 30_000;

type SegmentFile = SegmentName & { file: string };

/** The reading end of one session. */
export interface Recipient {
  /** The number of the segment that it needs next. Infinity once it needs no more. */
  readonly next: number;
  /** Whether its writer rings for every segment. */
  readonly isRungFor: boolean;
  /** When a large segment last went either way. */
  readonly streamedAt?: number;
  /** The payload is valid only until this resolves. `next` moves on at once. */
  receive(segment: Segment): Promise<void>;
}

export interface InboxOwner {
  /** Undefined for a session that is not known. */
  recipientOf(session: string): Recipient | undefined;
  recipients(): Recipient[];
  /** Given the first segment of a session that is not known. */
  accept?(session: string, first: Segment): Promise<void>;
  /** Given each fresh listing. */
  listed(names: string[]): void;
  /** The doorbell was rung, but not for a segment. */
  rung?(): void;
  /** After each look that worked and found nothing. */
  idle(): void;
  slowestPollMs(): number;
  trouble(error: unknown): void;
  /** The folder has refused to remove a file that was received. */
  cannotRemove(error: unknown): void;
}

export function describeRefusedRemoval(error: unknown): string {
  return `the folder refuses to remove files that were received (${errorCode(error) ?? errorMessage(error)}), so they pile up in .fake-cmd/files. Allow deletes there, or clear it while no server runs.`;
}

/** Finds the segments that arrive in one folder, hands each on when it is whole and next, and removes it. */
export class Inbox {
  readonly #backoff = new PollBackoff(
    () => this.owner.slowestPollMs(),
    () => this.#quickestPollMs(),
  );
  /** The files that are being removed, and those that the folder has refused to remove. */
  #removed = new Set<string>();
  #removals: Promise<unknown> = Promise.resolve();
  /** One segment is read while the last is passed on. */
  readonly #buffers: (Buffer | undefined)[] = [];
  #doorbell = '';
  #doorbellWholeAt = performance.now();
  /** A segment that the doorbell has named and that has not been taken, since files may arrive in any order. */
  #awaited: (SegmentName & { since: number }) | undefined;
  /** The doorbell could not be read, or the last listing had a segment of an open session that could not be taken. */
  #isIncomplete = false;
  #listedAt = -Infinity;
  #closed = false;
  readonly #reading: Promise<void>;

  constructor(
    private readonly store: FileStore,
    private readonly folder: string,
    private readonly owner: InboxOwner,
  ) {
    this.#reading = this.#readAll();
  }

  /** Polls quickly for a while. */
  expect(ms = 0): void {
    this.#backoff.markActive(ms);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#backoff.wake();
    await this.#reading;
    await this.#removals;
  }

  async #readAll(): Promise<void> {
    for (await this.#backoff.wait(false); !this.#closed; await this.#backoff.wait(false)) {
      try {
        if ((await this.#isWorthListing()) && (await this.#takeListed())) this.#backoff.markActive();
        else this.owner.idle();
      } catch (error) {
        // A folder that was removed comes back with the next segment.
        if (isGone(error)) this.owner.idle();
        else this.owner.trouble(error);
      }
    }
  }

  #quickestPollMs(): number {
    const isStreaming = ({ streamedAt = -Infinity }: Recipient): boolean =>
      performance.now() - streamedAt < STREAM_LASTS_MS;
    const inStream = this.store.profile.cachesListings && this.owner.recipients().some(isStreaming);
    return inStream ? QUICKEST_POLL_MS.inStream : QUICKEST_POLL_MS.usual;
  }

  async #isWorthListing(): Promise<boolean> {
    if (!this.store.profile.cachesListings) return true;
    const quietMs = this.#backoff.idleMs();
    const sinceMs = performance.now() - this.#listedAt;
    const isDue = sinceMs >= Math.min(REFRESH_MS.slowest, Math.max(REFRESH_MS.quickest, quietMs / 8));
    if (!wantsRings(this.store)) return isDue;
    if (await this.#wasRung()) return true;
    const mustLook =
      this.#isIncomplete || this.#isAwaiting() || this.owner.recipients().some((each) => !each.isRungFor);
    return mustLook ? isDue : sinceMs >= REFRESH_MS.backstop;
  }

  async #wasRung(): Promise<boolean> {
    const text = (await this.#readDoorbell()) ?? this.#doorbell;
    if (text === this.#doorbell) return false;
    this.#doorbell = text;
    this.#listedAt = -Infinity;
    this.#backoff.markActive();
    const named = parseSegmentName(text.split(' ')[0] ?? '');
    if (named) this.#awaited = { ...named, since: performance.now() };
    else this.owner.rung?.();
    return true;
  }

  /** A listing that meets a write leaves the mount with too small a size for the doorbell, until it lists again. */
  async #readDoorbell(): Promise<string | undefined> {
    const bytes = await this.store.read(this.folder, DOORBELL, Buffer.alloc(DOORBELL_SIZE)).catch(ignore);
    const isWhole = bytes?.length === DOORBELL_SIZE;
    const mustMend = bytes && !isWhole && performance.now() - this.#doorbellWholeAt > MEND_DOORBELL_MS;
    if (isWhole || mustMend) this.#doorbellWholeAt = performance.now();
    if (isWhole) return bytes.toString('latin1').replaceAll('\0', '');
    this.#isIncomplete = true;
    if (mustMend) await ring(this.store, this.folder, 'mended');
    return undefined;
  }

  #isAwaiting(): boolean {
    const awaited = this.#awaited;
    if (!awaited || performance.now() - awaited.since > AWAITED_MS) return false;
    return awaited.number >= this.#nextOf(awaited.session);
  }

  #nextOf(session: string): number {
    return this.owner.recipientOf(session)?.next ?? 0;
  }

  /** Resolves with whether it took any. Sessions take turns, so that one's stream does not hold up the others. */
  async #takeListed(): Promise<boolean> {
    await this.#removals;
    const began = performance.now();
    await this.store.refresh(this.folder).catch((error: unknown) => this.owner.trouble(error));
    const names = await this.store.list(this.folder);
    this.#removed = new Set(names.filter((name) => this.#removed.has(name)));
    const segments = names.flatMap((file) => {
      const name = parseSegmentName(file);
      return name && !this.#removed.has(file) ? { ...name, file } : [];
    });
    for (const { file, session, number } of segments) if (number < this.#nextOf(session)) this.remove(file);
    const takenOf = await this.#takeEach(segments.sort((a, b) => a.number - b.number));
    this.#isIncomplete = segments.some(
      ({ session, number }) => number >= (this.owner.recipientOf(session)?.next ?? Infinity),
    );
    const isCutShort = [...takenOf.values()].includes(SEGMENTS_IN_A_TURN);
    this.#listedAt = isCutShort ? -Infinity : began;
    // More may have come while these were read.
    if (isCutShort || performance.now() - began > QUICKEST_POLL_MS.inStream) this.#backoff.wake();
    this.owner.listed(names);
    return takenOf.size > 0;
  }

  /** Gives how many it took of each session. */
  async #takeEach(files: SegmentFile[]): Promise<Map<string, number>> {
    const takenOf = new Map<string, number>();
    let passing: Promise<void> | undefined;
    try {
      for (const file of files) {
        const taken = takenOf.get(file.session) ?? 0;
        if (taken === SEGMENTS_IN_A_TURN || file.number !== this.#nextOf(file.session) || this.#closed) continue;
        const buffer = (this.#buffers[0] ??= Buffer.allocUnsafeSlow(fileSize({ ...file, length: LARGEST_PAYLOAD })));
        const bytes = await this.store.read(this.folder, file.file, buffer.subarray(0, fileSize(file))).catch(ignore);
        const segment = bytes && decodeSegment(file, bytes);
        if (!segment) continue;
        this.remove(file.file);
        await passing;
        passing = this.owner.recipientOf(file.session)?.receive(segment) ?? this.owner.accept?.(file.session, segment);
        passing?.catch(ignore);
        [this.#buffers[0], this.#buffers[1]] = [this.#buffers[1], buffer];
        takenOf.set(file.session, taken + 1);
      }
    } finally {
      await passing;
    }
    return takenOf;
  }

  remove(file: string): void {
    if (this.#removed.has(file)) return;
    this.#removed.add(file);
    const remove = (): Promise<void> => this.store.remove(this.folder, file);
    // A mount may give the same error for a refusal as for a failure that passes.
    const attempts = (): Promise<void> =>
      remove()
        .catch(remove)
        .then(
          () => void this.#removed.delete(file),
          (error: unknown) => void (isGone(error) || this.owner.cannotRemove(error)),
        );
    this.#removals = this.#removals.then(attempts);
  }
}
