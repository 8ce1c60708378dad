// Which files are known to equal their copies, so that an update need not read them again. It is only a cache.
import { hash } from 'node:crypto';
import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { xdgFolder } from '../../../../common/account.js';
import { ignore } from '../../../../common/async.js';
import { readState, writeState } from '../../../../common/local-folders.js';
import { tickOf, type Entry, type FileInfo } from '../entries.js';

const KEPT_MS = 30 * 86_400_000;

/** A key is a digest of a path and the stamps of both sides. `seen` has the time at which each of the others was first listed. */
const CacheSchema = v.object({
  format: v.literal(1),
  equal: v.array(v.string()),
  seen: v.array(v.tuple([v.string(), v.number()])),
});

/** A source, and what is at its place. */
export interface Pair {
  entry: Entry;
  there: FileInfo;
}

const keyOf = ({ entry, there }: Pair): string =>
  hash('sha256', `${entry.stamp} ${there.stamp} ${entry.path}`, 'base64');

export class EqualFiles {
  readonly #equal = new Set<string>();
  readonly #seen = new Map<string, number>();
  #isChanged = false;

  private constructor(
    private readonly folder: string,
    private readonly name: string,
    private readonly before: { equal: Set<string>; seen: Map<string, number> },
  ) {}

  /** `transfer` is whatever tells this transfer from others. */
  static async load(transfer: string[]): Promise<EqualFiles> {
    const folder = join(xdgFolder('XDG_CACHE_HOME', '.cache'), 'updates');
    const name = `${hash('sha256', JSON.stringify(transfer)).slice(0, 32)}.json`;
    const stored = await readState(join(folder, name), CacheSchema).catch(ignore);
    return new EqualFiles(folder, name, { equal: new Set(stored?.equal), seen: new Map(stored?.seen) });
  }

  has(pair: Pair): boolean {
    const key = keyOf(pair);
    if (!this.before.equal.has(key)) return false;
    this.#equal.add(key);
    return true;
  }

  /**
   * For a pair that was listed at `listedAt`, and found equal by reading it from `readAt` on. A write in the same tick of
   * a filesystem's clock leaves the stamp as it is. So the stamps stand for the contents only if that tick was over before
   * the reading began, which this host's own clock can tell, however wrong the others are.
   */
  add(pair: Pair, listedAt: number, readAt: number): void {
    const key = keyOf(pair);
    const seenAt = Math.min(listedAt, this.before.seen.get(key) ?? Infinity);
    if (readAt - seenAt >= Math.max(tickOf(pair.entry), tickOf(pair.there))) this.#equal.add(key);
    else this.#seen.set(key, seenAt);
    this.#isChanged = true;
  }

  /** Keeps what this transfer has used or added, and removes the files of transfers that are no longer made. */
  async save(): Promise<void> {
    if (!this.#isChanged) return;
    const stored = { format: 1, equal: [...this.#equal], seen: [...this.#seen] };
    await writeState(join(this.folder, this.name), stored, { flush: false }).catch(ignore);
    for (const name of await readdir(this.folder).catch(() => [])) {
      const stats = await stat(join(this.folder, name)).catch(ignore);
      if (stats && Date.now() - Math.max(stats.mtimeMs, stats.atimeMs) > KEPT_MS)
        await rm(join(this.folder, name)).catch(ignore);
    }
  }
}
