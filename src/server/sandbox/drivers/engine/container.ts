import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { ignore } from '../../../../protocol/deadline.js';
import type { Signal } from '../../../../protocol/job/spec.js';
import { MEMORY_CHECK_MS } from '../../caps/cgroup.js';
import type { LiveUsage, Usage } from '../../caps/types.js';
import { SH } from '../../system/programs.js';
import type { Container, ContainerExit, StartScript } from '../types.js';
import type { Channels } from './channels.js';
import { askEngine, type Engine, ENGINE_OPTIONS, removal } from './engine.js';
import type { Figures } from './figures.js';
import { Reports } from './reports.js';
import { deathOf, scriptText } from './supervisor.js';

/** A listener that has not obeyed SIGKILL by then was stopped, or never started, and the engine is asked. */
const OBEY_MS = 2000;
/** The listener ends the container when the server dies. This does if the command has got rid of the listener. */
const ON_SERVER_DEATH = 'read -r line && exit; folder=$1; shift; "$@"; rm -rf "$folder"';

export interface Launch {
  engine: Engine;
  name: string;
  args: string[];
  channels: Channels;
  outOfMemory(figures: Figures): boolean;
  live(figures: Figures): LiveUsage;
  /** Removes what else was made for the container, once it has gone. */
  finish(figures: Figures): Promise<Usage>;
}

export class EngineContainer implements Container {
  readonly exited: Promise<ContainerExit>;
  readonly #launch: Launch;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #reports: Reports;
  readonly #sent = new Set<Signal>();
  #onReport: (() => void) | undefined;
  #abandonScript: (() => void) | undefined;
  #looking: NodeJS.Timeout | undefined;
  #forcing: NodeJS.Timeout | undefined;
  #running = true;

  constructor(launch: Launch) {
    this.#launch = launch;
    this.#child = spawn(launch.engine.path, launch.args, ENGINE_OPTIONS);
    this.#child.stdin.on('error', ignore);
    this.#reports = new Reports(this.#child.stdout, this.#child.stderr, () => {
      if (launch.outOfMemory(this.#reports.figures)) this.signal('SIGKILL');
      this.#onReport?.();
    });
    this.exited = this.#awaitExit();
  }

  /** Resolves, once the shell waits, with the container's cgroup as the engine has set it. */
  async ready(): Promise<Figures> {
    await this.#until(() => this.#reports.pid !== undefined);
    return this.#reports.figures;
  }

  /** To be called once it is ready, and accepted. */
  connect(): void {
    this.#launch.channels.connect();
    if (this.#running) this.#looking = setInterval(() => this.#look(), MEMORY_CHECK_MS).unref();
  }

  async run(script: StartScript): Promise<void> {
    this.#abandonScript = this.#launch.channels.sendScript(scriptText(script));
    await this.#until(() => this.#reports.started);
  }

  signal(signal: Signal): void {
    if (!this.#running || this.#sent.has('SIGKILL')) return;
    this.#sent.add(signal);
    this.#child.stdin.write(`${signal.slice('SIG'.length)} ${this.#reports.pid}\n`);
    if (signal !== 'SIGKILL') return;
    this.#forcing = setTimeout(() => void this.#remove().then(() => this.#child.kill('SIGKILL')), OBEY_MS);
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

  #tieToServer(): () => void {
    const { engine, name, channels } = this.#launch;
    const args = ['-c', ON_SERVER_DEATH, 'lifeline', channels.folder, engine.path, ...removal(engine, name)];
    const { stdin } = spawn(SH, args, { ...ENGINE_OPTIONS, stdio: ['pipe', 'ignore', 'ignore'] }).on('error', ignore);
    stdin.on('error', ignore);
    return () => stdin.end('\n');
  }

  async #awaitExit(): Promise<ContainerExit> {
    const { channels, finish } = this.#launch;
    const reports = this.#reports;
    const untie = this.#tieToServer();
    this.#child.on('error', (error) => (reports.engineSaid += error.message));
    const engineStatus = await new Promise((resolve) => this.#child.once('close', resolve));
    this.#running = false;
    clearInterval(this.#looking);
    clearTimeout(this.#forcing);
    this.#abandonScript?.();
    // Any other end is the launcher's own, and the container may have outlived it.
    if (engineStatus !== reports.status) await this.#remove();
    channels.close();
    const usage = await finish(reports.figures);
    untie();
    const { status, remarks } = reports;
    const death =
      status === undefined ? { signal: constants.signals.SIGKILL } : deathOf(status, remarks !== '', this.#sent);
    return { death, usage };
  }
}
