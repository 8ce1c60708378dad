// Waits for the filters that a command has left, ends its plain background processes, and finds its survivors.
import { sleep } from '../../../../common/async.js';
import { untilAllExited } from '../../system/process-exits.js';
import { processStatus, sendSignal } from '../../system/processes.js';
import { classify, type Leftover, type Rules } from './classify.js';
import { Inspector, type Origin } from './inspect.js';
import type { NamedPipes } from './named-pipes.js';

/** A background process has this long to finish, or to show that it is a filter or a daemon, before SIGTERM. */
const PATIENCE_MS = 1000;
/** Between SIGTERM and SIGKILL. */
const GRACE_MS = 3000;
/** A survivor that ends within this time is not worth a job. */
const SHORTEST_SURVIVAL_MS = 200;
const LONGEST_PAUSE_MS = 50;
/** With very many processes the scans are spaced out, so that they take at most a fifth of the server's time. */
const REST_FACTOR = 4;

export interface LeftoverOptions extends Omit<Origin, 'input'>, Pick<Rules, 'awaitsOutput'> {
  /** The command's stdin, stdout and stderr, by their names in /proc. */
  stdio: readonly string[];
  /** What was seen of them while the command ran. */
  namedPipes: NamedPipes | undefined;
  /** The command's living processes, without the container's own. */
  list(): number[];
  /** For processes that the server may not be allowed to signal itself. */
  send?(pid: number, signal: NodeJS.Signals): void;
  mayStay(): Rules['mayStay'];
  /** The command's process group has had SIGTERM from someone who will also send SIGKILL, after a grace of their own. */
  isStopping(): boolean;
  /** The container has been killed, so there is nothing more to wait for. */
  killed: AbortSignal;
}

export class LeftoverMonitor {
  /** The command had to wait for a filter. */
  hadFilters = false;
  /** Some process was ended because the command had. */
  endedAny = false;
  readonly #terminated = new Set<number>();
  #terminatedAt: number | undefined;
  /** When each process was last seen to be a filter. */
  #filteredAt = new Map<number, number>();
  #hasFilters = false;
  #surviving = false;

  constructor(private readonly options: LeftoverOptions) {}

  /** Whether a signal would cut off work: a filter's, or a survivor's. */
  get isAtWork(): boolean {
    return this.#hasFilters || this.#surviving;
  }

  /** Resolves when the command is over: with true if survivors are left, and false if nothing is. */
  async settle(): Promise<boolean> {
    if (this.#living().length === 0) return false;
    const { stdio, namedPipes, mayStay, isStopping, killed } = this.options;
    const [input = '', ...output] = stdio;
    const inspector = new Inspector({ ...this.options, input }, namedPipes);
    // Until the first look, any of them may be a filter.
    this.#hasFilters = true;
    const began = performance.now();
    let hadOnlySurvivors = false;
    for (let wait = 1; !killed.aborted; wait = Math.min(2 * wait, LONGEST_PAUSE_MS)) {
      const lookedAt = performance.now();
      const pids = this.#living();
      if (pids.length === 0) break;
      const all = await inspector.inspect(pids);
      const overdue = lookedAt - began >= PATIENCE_MS;
      const { filters, survivors, background } = classify(
        all.filter(({ pid }) => !this.#terminated.has(pid)),
        { output, mayStay: mayStay(), awaitsOutput: this.options.awaitsOutput && !isStopping(), overdue },
      );
      const toEnd = [...background, ...all.filter(({ pid }) => this.#terminated.has(pid))];
      this.#hasFilters = filters.length > 0;
      this.hadFilters ||= this.#hasFilters;
      const isFilterExiting = this.#isFilterExiting(filters, [...survivors, ...background], lookedAt);
      if ((overdue && !isFilterExiting) || isStopping()) this.#end(toEnd);
      const onlySurvivors = survivors.length === pids.length && !isFilterExiting;
      // Two looks must agree, since a filter that exits during one can show its input still open and its output closed.
      if (onlySurvivors && hadOnlySurvivors && mayStay() !== 'none' && lookedAt - began >= SHORTEST_SURVIVAL_MS)
        return (this.#surviving = true);
      hadOnlySurvivors = onlySurvivors;
      await sleep(Math.max(wait, REST_FACTOR * (performance.now() - lookedAt)), killed);
    }
    this.#hasFilters = false;
    return false;
  }

  /** Resolves when the survivors have ended too. */
  survivorsEnded(): Promise<void> {
    return untilAllExited(() => this.#living(), this.options.killed);
  }

  /** Until the command is over, a signal for it reaches only its process group, as it did while the command ran. */
  signal(signal: NodeJS.Signals): void {
    const { list, session, send = sendSignal } = this.options;
    for (const pid of list()) {
      if (this.#surviving || processStatus(pid)?.group === session) send(pid, signal);
    }
  }

  /**
   * Without a cgroup, a process that forks and exits during a scan of /proc hides its child, so an empty scan is
   * repeated.
   */
  #living(): number[] {
    const pids = this.options.list();
    return pids.length > 0 ? pids : this.options.list();
  }

  /**
   * A filter closes its pipes just before it exits. Seen at that moment, it would be taken for a background process and
   * get SIGTERM, or for a daemon and become a job. So it is given some time.
   */
  #isFilterExiting(filters: Leftover[], others: Leftover[], now: number): boolean {
    this.#filteredAt = new Map([...this.#filteredAt].filter(([, at]) => now - at < PATIENCE_MS));
    for (const { pid } of filters) this.#filteredAt.set(pid, now);
    return others.some(({ pid, reads }) => reads.length === 0 && this.#filteredAt.has(pid));
  }

  /** SIGTERM is sent only once, so that it does not hit the helpers that a process starts in order to clean up. */
  #end(processes: Leftover[]): void {
    const { isStopping, session, send = sendSignal } = this.options;
    if (processes.length === 0) return void (this.#terminatedAt = undefined);
    this.endedAny = true;
    if (this.#terminatedAt === undefined) {
      this.#terminatedAt = performance.now();
      for (const { pid, group } of processes) {
        if (!isStopping() || group !== session) send(pid, 'SIGTERM');
        send(pid, 'SIGCONT');
      }
    } else if (!isStopping() && performance.now() - this.#terminatedAt >= GRACE_MS) {
      for (const { pid } of processes) send(pid, 'SIGKILL');
    }
    for (const { pid } of processes) this.#terminated.add(pid);
  }
}
