import { readFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { ignore } from '../../protocol/deadline.js';
import type { ContainerPlan } from './drivers/types.js';
import { abandon, type Prepared } from './start.js';

/** A spare holds on to every mount, which would keep a disk from being taken out. */
const LIFE_MS = 30_000;
/** The last command's answer goes first. */
const AFTER_END_MS = 3;
/** A command that follows another this closely is a script's, and its successor's container is started beside it. */
const CLOSE_BEHIND_MS = 40;

interface Waiting {
  fit: string;
  prepared: Promise<Prepared | undefined>;
  expiry: NodeJS.Timeout;
}

/** Equal only if a container made at one time has the very view that one made at the other would have. */
async function fitOf(plan: ContainerPlan, input: boolean): Promise<string> {
  const hidden = await Promise.all(plan.files.hidden.map(async (path) => (await stat(path)).ino));
  return JSON.stringify([plan, input, hidden, readFileSync('/proc/self/mountinfo', 'latin1')]);
}

/** One container like the last command's, started ahead of need. It has run nothing, and is used once. */
export class Spare {
  #waiting: Waiting | undefined;
  #coming: NodeJS.Timeout | undefined;
  #leaving: Promise<unknown> = Promise.resolve();
  #endedAt = -Infinity;
  #closed = false;

  /** The spare if it fits, and otherwise a new one. The next spare is made like it. */
  async take(plan: ContainerPlan, input: boolean, prepare: () => Promise<Prepared>): Promise<Prepared> {
    const fit = await fitOf(plan, input);
    const waiting = this.#waiting?.fit === fit ? this.#release() : undefined;
    if (performance.now() - this.#endedAt < CLOSE_BEHIND_MS) setImmediate(() => this.#restock(fit, prepare));
    const spare = await waiting?.prepared;
    // Someone may have killed it while it waited.
    const alive =
      spare &&
      (await Promise.race([spare.container.exited.then(() => false), new Promise(setImmediate).then(() => true)]));
    if (spare && !alive) await abandon(spare);
    const prepared = spare && alive ? spare : await prepare();
    void prepared.container.exited.then(() => {
      this.#endedAt = performance.now();
      if (this.#waiting?.fit !== fit) this.#restockSoon(plan, input, prepare);
    });
    return prepared;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#coming);
    this.#discard();
    await this.#leaving;
  }

  #restockSoon(plan: ContainerPlan, input: boolean, prepare: () => Promise<Prepared>): void {
    const restock = (): void => void fitOf(plan, input).then((fit) => this.#restock(fit, prepare), ignore);
    clearTimeout(this.#coming);
    if (!this.#closed) this.#coming = setTimeout(restock, AFTER_END_MS);
  }

  #restock(fit: string, prepare: () => Promise<Prepared>): void {
    if (this.#closed || this.#waiting?.fit === fit) return;
    this.#discard();
    this.#waiting = { fit, prepared: prepare().catch(ignore), expiry: setTimeout(() => this.#discard(), LIFE_MS) };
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
