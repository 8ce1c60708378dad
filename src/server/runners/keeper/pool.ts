import { withTimeout } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { sweepCgroups } from '../../sandbox/limits/enforcer.js';
import type { EventLog } from '../../state/event-log.js';
import type { RunRequest } from '../types.js';
import { jobsPerKeeper } from './capacity.js';
import type { KeeperSettings } from './job.js';
import { KeeperProcess } from './process.js';
import { continueKeepers } from './stopped.js';

/** A keeper's sockets close just before it counts as dead, and one sweep will do for all of its jobs. */
const SWEEP_AFTER_MS = 1000;
/** One look for stopped keepers will do for all that is asked of them within this time. */
const CONTINUE_AFTER_MS = 200;
const EXIT_TIMEOUT_MS = 3000;

/** The keepers that this server has started. Those of an earlier server finish their jobs, and get no more. */
export class KeeperPool {
  readonly #keepers = new Set<KeeperProcess>();
  readonly #capacity = jobsPerKeeper();
  #sweep: NodeJS.Timeout | undefined;
  #continuing: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    readonly settings: KeeperSettings,
    private readonly log: EventLog,
  ) {}

  /** Resolves once a keeper listens on the job's socket. */
  async place({ id, spec }: RunRequest): Promise<void> {
    // A terminal's output is interpreted by its keeper, and a few bytes of it can ask for any amount of work.
    if (spec.terminal || this.#closed) return this.#start(id, 1);
    for (let keeper; (keeper = [...this.#keepers].find(({ hasRoom }) => hasRoom));) if (await keeper.hold(id)) return;
    return this.#start(id, this.#closed ? 1 : this.#capacity);
  }

  /** Removes the cgroups that a dead keeper has left. */
  sweepSoon(): void {
    clearTimeout(this.#sweep);
    this.#sweep = setTimeout(() => background(sweepCgroups()), SWEEP_AFTER_MS).unref();
  }

  /** Call after sending what a keeper must act on. One that has had SIGSTOP would never read it. */
  continueSoon(): void {
    if (this.#continuing) return;
    this.#continuing = setTimeout(() => {
      this.#continuing = undefined;
      for (const pid of continueKeepers(this.settings.sockets))
        this.log('trouble', `a keeper (pid ${pid}) had been stopped, and was sent SIGCONT`);
    }, CONTINUE_AFTER_MS).unref();
  }

  /** Waits for the keepers that have nothing left to do, which is all of them unless jobs are kept. */
  async close(keepJobs: boolean): Promise<void> {
    this.#closed = true;
    const leaving = [...this.#keepers].filter(({ isEmpty }) => isEmpty || !keepJobs);
    for (const keeper of this.#keepers) keeper.disconnect();
    if (leaving.length > 0) this.continueSoon();
    await withTimeout(EXIT_TIMEOUT_MS, Promise.all(leaving.map(({ exited }) => exited)));
    clearTimeout(this.#sweep);
  }

  #start(firstJob: string, capacity: number): Promise<void> {
    const onTrouble = (message: string): void => this.log('trouble', `a keeper had an ${message}`);
    const keeper = new KeeperProcess({ sockets: this.settings.sockets, firstJob, capacity, onTrouble });
    this.#keepers.add(keeper);
    background(keeper.exited.then(() => this.#keepers.delete(keeper)));
    return keeper.started;
  }
}
