// Leftovers are the processes that remain when a command's own process has exited: filters, which are waited for;
// survivors, which go on; and plain background processes, which are ended. classify.ts tells them apart, monitor.ts
// acts on that, and this file holds the policy and works out the command's final status.
import { constants } from 'node:os';
import { deferred } from '../../../../common/async.js';
import { background } from '../../../../common/background.js';
import type { Signal } from '../../../../protocol/messages/spec.js';
import type { Usage } from '../../limits/types.js';
import type { ContainerExit, ExitStatus } from '../types.js';
import type { Rules } from './classify.js';
import { LeftoverMonitor, type LeftoverOptions } from './monitor.js';
import { NamedPipes } from './named-pipes.js';

/** What a driver knows of the command that has exited. */
export interface ExitedCommand extends Omit<LeftoverOptions, 'mayStay' | 'isStopping' | 'killed' | 'namedPipes'> {
  /** Whether Ctrl-C has been typed in its terminal since. */
  interrupted(): boolean;
  usage(): Usage;
}

export interface Settled extends Pick<ContainerExit, 'leftBehind'> {
  /** Call it once the container's reports have ended: a filter can die of Ctrl-C before the report of that arrives. */
  exitStatus(): ExitStatus;
  /** Processes are left, and nobody waits for them. */
  livesOn?: boolean;
}

export class Leftovers {
  readonly #survived = deferred<ContainerExit>();
  readonly #killing = new AbortController();
  readonly #exited = new AbortController();
  #namedPipes: NamedPipes | undefined;
  #stopping = false;
  #awaitsOutput = false;
  /** Set once the command's own process has exited. */
  #monitor: LeftoverMonitor | undefined;
  /** The last signal that reached a filter or a survivor. */
  #lateSignal: Signal | undefined;

  #mayStay: Rules['mayStay'];

  /** With `livesOn`, as under the host profile, all leftovers stay, and do not become a job. */
  constructor(private readonly livesOn = false) {
    this.#mayStay = livesOn ? 'all' : 'none';
  }

  /** Resolves only if the command ends and leaves survivors. The container's signals and `exited` are then theirs. */
  get survived(): Promise<ContainerExit> {
    return this.#survived.promise;
  }

  get killed(): boolean {
    return this.#killing.signal.aborted;
  }

  /** `asking` means those that use nohup or setsid, or behave as daemons. */
  allowSurvivors(which: 'all' | 'asking'): void {
    this.#mayStay = which;
  }

  /** The command is not over while any process has its output open. */
  awaitOutput(): void {
    this.#awaitsOutput = true;
  }

  /** Call as the command starts. `ended` settles once it has ended in any way. */
  watch({ stdio: [input = ''], list }: Pick<ExitedCommand, 'stdio' | 'list'>, ended: Promise<unknown>): void {
    // Where all may stay, a filter that is taken for a background process loses nothing.
    if (this.#mayStay === 'all') return;
    this.#namedPipes = new NamedPipes(input);
    background(this.#namedPipes.watch(list, this.#exited.signal));
    const stop = (): void => this.#exited.abort(null);
    ended.then(stop, stop);
  }

  /** The command is being stopped, by a caller who will send SIGKILL if need be. */
  forbidSurvivors(): void {
    this.#mayStay = 'none';
    this.#stopping = true;
  }

  /**
   * Call with every signal. Returns false if the driver must send it itself: SIGKILL, or any while the command still
   * runs.
   */
  deliver(signal: Signal): boolean {
    if (this.#monitor?.isAtWork) this.#lateSignal = signal;
    if (signal === 'SIGKILL') this.#killing.abort();
    if (signal === 'SIGKILL' || !this.#monitor) return false;
    this.#monitor.signal(signal);
    return true;
  }

  /** From the exit of the command's own process, until nothing is left that the container has to wait for. */
  async settle(own: ExitStatus, exitedCommand: ExitedCommand): Promise<Settled> {
    this.#exited.abort(null);
    const monitor = (this.#monitor = new LeftoverMonitor({
      ...exitedCommand,
      namedPipes: this.#namedPipes,
      awaitsOutput: this.#awaitsOutput,
      mayStay: () => this.#mayStay,
      isStopping: () => this.#stopping,
      killed: this.#killing.signal,
    }));
    const survivors = await monitor.settle();
    // If a signal cut off a filter, report that signal: status 0 would claim that the output is complete.
    const exitStatus = (): ExitStatus => {
      const cutBy = this.#lateSignal ?? (monitor.hadFilters && exitedCommand.interrupted() && 'SIGINT');
      return cutBy && 'exitCode' in own && own.exitCode === 0 ? { signal: constants.signals[cutBy] } : own;
    };
    if (!survivors) return { exitStatus, leftBehind: monitor.endedAny };
    const soFar = exitStatus();
    if (this.livesOn) return { exitStatus: () => soFar, leftBehind: true, livesOn: true };
    this.#survived.resolve({ exitStatus: soFar, usage: exitedCommand.usage(), leftBehind: monitor.endedAny });
    this.#lateSignal = undefined;
    await monitor.survivorsEnded();
    const last = this.#lateSignal ? { signal: constants.signals[this.#lateSignal] } : { exitCode: 0 };
    return { exitStatus: () => last };
  }
}
