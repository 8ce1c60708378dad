import { readFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { ignore } from '../../common/async.js';
import { background } from '../../common/background.js';
import { canStat } from '../../protocol/share/careful-stat.js';
import type { ContainerPlan } from './profile/container-plan.js';
import { abandon, type Prepared } from './start.js';

/** An idle container keeps every mount busy, so that a disk could not be unmounted. It is ended after this long. */
const LIFE_MS = 30_000;
/** The delay lets the last command's result reach its client before the next container takes the processor. */
const AFTER_END_MS = 10;
/** Commands this close together come from a script, so the next container is started while the command still runs. */
const CLOSE_BEHIND_MS = 40;

interface Waiting {
  key: string;
  prepared: Promise<Prepared | undefined>;
  expiry: NodeJS.Timeout;
}

/**
 * Two keys are equal only if the containers would see the same files. A folder that was made again (a new inode) or a
 * new mount changes the key: an old container would not hide the one, or show the other.
 */
async function keyOf(plan: ContainerPlan, input: boolean): Promise<string> {
  const hidden = await Promise.all(plan.files.hidden.map(async (path) => canStat(path) && (await stat(path)).ino));
  // A `standard` container sees every folder, and its script enters one. So a workflow's steps all have the same key.
  const shape = plan.profile.base === 'standard' ? { ...plan, workFolder: undefined } : plan;
  return JSON.stringify([shape, input, hidden, readFileSync('/proc/self/mountinfo', 'latin1')]);
}

/** Holds at most one idle container, under a key, until it is taken or has waited too long. */
class Stock {
  #waiting: Waiting | undefined;
  #leaving: Promise<unknown> = Promise.resolve();
  #closed = false;

  has(key: string): boolean {
    return this.#waiting?.key === key;
  }

  put(key: string, prepare: () => Promise<Prepared>): void {
    if (this.#closed || this.has(key)) return;
    this.#discard();
    const expiry = setTimeout(() => this.#discard(), LIFE_MS);
    this.#waiting = { key, prepared: prepare().catch(ignore), expiry };
  }

  async take(key: string): Promise<Prepared | undefined> {
    const ready = this.has(key) ? await this.#release()?.prepared : undefined;
    if (!ready) return undefined;
    // Someone may have killed it while it waited.
    if (await Promise.race([ready.container.exited.then(() => false), new Promise(setImmediate).then(() => true)]))
      return ready;
    await abandon(ready);
    return undefined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#discard();
    await this.#leaving;
  }

  #release(): Waiting | undefined {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    clearTimeout(waiting?.expiry);
    return waiting;
  }

  #discard(): void {
    const gone = this.#release()?.prepared.then((prepared) => prepared && abandon(prepared));
    this.#leaving = Promise.all([this.#leaving, gone]).then(ignore);
  }
}

/** One container like the last command's, started ahead of need. It has run nothing, and is used once. */
export class PrewarmedContainer {
  readonly #stock = new Stock();
  #coming: NodeJS.Timeout | undefined;
  #endedAt = -Infinity;
  #closed = false;

  /** The prewarmed container if its key matches, and otherwise a new one. The next is prewarmed with the same plan. */
  async take(plan: ContainerPlan, input: boolean, prepare: () => Promise<Prepared>): Promise<Prepared> {
    const key = await keyOf(plan, input);
    const taking = this.#stock.take(key);
    if (performance.now() - this.#endedAt < CLOSE_BEHIND_MS) setImmediate(() => this.#stock.put(key, prepare));
    const prepared = (await taking) ?? (await prepare());
    background(
      prepared.container.exited.then(() => {
        this.#endedAt = performance.now();
        if (!this.#stock.has(key)) this.#restockSoon(plan, input, prepare);
      }),
    );
    return prepared;
  }

  close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#coming);
    return this.#stock.close();
  }

  #restockSoon(plan: ContainerPlan, input: boolean, prepare: () => Promise<Prepared>): void {
    const restock = (): void => background(keyOf(plan, input).then((key) => this.#stock.put(key, prepare), ignore));
    clearTimeout(this.#coming);
    if (!this.#closed) this.#coming = setTimeout(restock, AFTER_END_MS);
  }
}
