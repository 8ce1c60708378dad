// One container of podman or docker: runs the engine's client, and talks to the supervisor inside (supervisor.ts).
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { deferred, ignore, withTimeout } from '../../../../common/async.js';
import { background } from '../../../../common/background.js';
import type { Signal } from '../../../../protocol/messages/spec.js';
import { MEMORY_CHECK_MS } from '../../limits/cgroup.js';
import type { LiveUsage, Usage } from '../../limits/types.js';
import { scriptText } from '../../script.js';
import { sendAndReadBack } from '../../streams/back-channel.js';
import { onServerDeath } from '../../system/kill-switch.js';
import { sendSignal } from '../../system/processes.js';
import { Leftovers, type Settled } from '../leftovers/leftovers.js';
import type { Container, ContainerExit, Processes, StartScript } from '../types.js';
import type { CgroupFiles } from './cgroup-files.js';
import type { Channels } from './channels.js';
import { askEngine, type Engine, ENGINE_OPTIONS, removal } from './engine.js';
import { type ContainerProcesses, findProcesses } from './processes.js';
import { exitStatusOf, HAND_OVER, Reports } from './supervisor.js';

/**
 * If the listener has not ended the container this long after SIGKILL, it is stopped or gone, and `rm --force` is used.
 */
const KILL_TIMEOUT_MS = 2000;
/** The command may have killed the listener. A later answer still counts. */
const ANSWER_TIMEOUT_MS = 1000;
/**
 * The listener ends the container when the server dies. This kill switch does so if the command has killed the
 * listener.
 */
const REMOVE_CONTAINER = 'folder=$1; shift; "$@"; rm -rf "$folder"';

export interface Launch {
  engine: Engine;
  name: string;
  args: string[];
  channels: Channels;
  terminal: boolean;
  outOfMemory(figures: CgroupFiles): boolean;
  live(figures: CgroupFiles): LiveUsage;
  used(figures: CgroupFiles): Usage;
  /** Removes what else was made for the container, once it has gone. */
  finish(figures: CgroupFiles): Promise<Usage>;
}

export class EngineContainer implements Container {
  readonly exited: Promise<ContainerExit>;
  readonly #launch: Launch;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #reports: Reports;
  readonly #sent = new Set<Signal>();
  readonly leftovers = new Leftovers();
  readonly #commandExited = deferred<void>();
  readonly #answered = deferred<void>();
  #processes: ContainerProcesses | undefined;
  #onReport: (() => void) | undefined;
  #abandonScript: (() => void) | undefined;
  #looking: NodeJS.Timeout | undefined;
  #forcing: NodeJS.Timeout | undefined;
  #running = true;
  /** The container had to be ended with `rm --force`. */
  #forced = false;

  constructor(launch: Launch) {
    this.#launch = launch;
    this.#child = spawn(launch.engine.path, launch.args, ENGINE_OPTIONS);
    this.#child.stdin.on('error', ignore);
    this.#reports = new Reports(this.#child.stdout, this.#child.stderr, () => {
      if (launch.outOfMemory(this.#reports.figures)) this.signal('SIGKILL');
      this.#onReport?.();
      if (this.#reports.alive) this.#answered.resolve();
      if (this.#reports.exit) this.#commandExited.resolve();
    });
    this.exited = this.#awaitExit();
  }

  /** Resolves, once the shell waits, with the container's cgroup as the engine has set it. */
  async ready(): Promise<CgroupFiles> {
    await this.#until(() => this.#reports.pid !== undefined);
    return this.#reports.figures;
  }

  /** Call once it is ready and its limits and mounts are checked. `init` is the machine's pid of its process 1. */
  connect(init: number): void {
    this.#processes = findProcesses(init, this.#reports.pid);
    this.#launch.channels.connect();
    if (this.#running) this.#looking = setInterval(() => this.#look(), MEMORY_CHECK_MS).unref();
  }

  async run(script: StartScript): Promise<Readable | undefined> {
    const { channels } = this.#launch;
    const processes = this.#processes;
    if (processes) this.leftovers.watch({ stdio: processes.streams, list: processes.list }, this.exited);
    const send = (): Promise<void> => {
      this.#abandonScript = channels.sendScript(scriptText(script, HAND_OVER));
      return this.#until(() => this.#reports.started);
    };
    const { scriptPipe } = channels;
    return script.backChannel && scriptPipe !== undefined ? sendAndReadBack(scriptPipe, send) : void (await send());
  }

  signal(signal: Signal): void {
    if (!this.#running || this.#sent.has('SIGKILL') || this.leftovers.deliver(signal)) return;
    this.#sent.add(signal);
    this.#child.stdin.write(`${signal.slice('SIG'.length)} ${this.#reports.pid}\n`);
    if (signal !== 'SIGKILL') return;
    this.#forcing = setTimeout(() => {
      this.#forced = true;
      background(this.#remove().then(() => this.#child.kill('SIGKILL')));
    }, KILL_TIMEOUT_MS);
  }

  get processes(): Processes | undefined {
    const found = this.#processes;
    return found && { main: found.shell, list: found.list, used: () => this.#launch.used(this.#reports.figures) };
  }

  usage(): LiveUsage {
    return this.#launch.live(this.#reports.figures);
  }

  #look(): void {
    if (this.#child.stdin.writableLength === 0) this.#child.stdin.write('look\n');
  }

  #remove(): Promise<unknown> {
    const { engine, name } = this.#launch;
    return askEngine(engine.path, removal(engine, name)).catch(ignore);
  }

  async #until(reported: () => boolean): Promise<void> {
    const heard = new Promise<void>((resolve) => {
      this.#onReport = () => reported() && resolve();
      this.#onReport();
    });
    await Promise.race([heard, this.exited]);
    const { remarks, engineSaid } = this.#reports;
    if (!reported()) throw new Error(remarks.trim() || engineSaid.trim() || 'it ended without a word');
  }

  /** The listener can signal the processes of another user, which the server may not. */
  #send(pid: number, signal: NodeJS.Signals): void {
    const inside = sendSignal(pid, signal) ? undefined : this.#processes?.idInside(pid);
    if (inside) this.#child.stdin.write(`send ${inside} ${signal.slice('SIG'.length)}\n`);
  }

  /**
   * An answer shows that the container outlived its filters. So does the supervisor's last line, but an engine may drop
   * what a container writes as it ends.
   */
  async #askIfAlive(): Promise<void> {
    this.#child.stdin.write('answer\n');
    await withTimeout(ANSWER_TIMEOUT_MS, this.#answered.promise);
  }

  /** Deals with what the command has left, and then ends the container. Undefined if it ended before the command. */
  async #settle(): Promise<Settled | undefined> {
    const [reports, processes] = [this.#reports, this.#processes];
    if (!reports.exit) return undefined;
    const { status, remarked, interrupted } = reports.exit;
    const exitStatus = exitStatusOf(status, remarked, interrupted ? new Set([...this.#sent, 'SIGINT']) : this.#sent);
    try {
      if (!processes || this.leftovers.killed) return { exitStatus: () => exitStatus };
      const settled = await this.leftovers.settle(exitStatus, {
        session: processes.session,
        terminal: this.#launch.terminal,
        stdio: processes.streams,
        list: () => processes.list().filter((pid) => !reports.own.has(processes.idInside(pid) ?? 0)),
        send: (pid, signal) => this.#send(pid, signal),
        interrupted: () => reports.interrupted,
        usage: () => this.#launch.used(reports.figures),
      });
      if (!this.leftovers.killed) await this.#askIfAlive();
      return settled;
    } finally {
      this.signal('SIGKILL');
    }
  }

  async #awaitExit(): Promise<ContainerExit> {
    const { engine, name, channels, finish } = this.#launch;
    const reports = this.#reports;
    const removalArgs = [channels.folder, engine.path, ...removal(engine, name)];
    const { disarm } = onServerDeath(REMOVE_CONTAINER, removalArgs, ENGINE_OPTIONS);
    this.#child.on('error', (error) => (reports.engineSaid += error.message));
    const closed = new Promise((resolve) => this.#child.once('close', resolve));
    const settling = Promise.race([this.#commandExited.promise, closed]).then(() => this.#settle());
    background(settling);
    const engineStatus = await closed;
    // Any filters and survivors were killed with the container.
    this.leftovers.deliver('SIGKILL');
    this.#running = false;
    this.#answered.resolve();
    clearInterval(this.#looking);
    clearTimeout(this.#forcing);
    this.#abandonScript?.();
    // If the statuses differ, the engine's client failed or was killed, and the container may still be running.
    if (engineStatus !== reports.status) await this.#remove();
    channels.close();
    const usage = await finish(reports.figures);
    disarm();
    const settled = await settling.catch(ignore);
    // If the container was killed from outside, its filters vanished, which `settle` can't tell from their finishing.
    if (settled && (reports.alive || reports.status !== undefined || this.#forced))
      return { ...settled, exitStatus: settled.exitStatus(), usage };
    const { status, remarks } = reports;
    const exitStatus =
      status === undefined ? { signal: constants.signals.SIGKILL } : exitStatusOf(status, remarks !== '', this.#sent);
    return { exitStatus, usage };
  }
}
