import { closeSync, readlinkSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { deferred, within } from '../../../../protocol/deadline.js';
import type { Signal } from '../../../../protocol/job/spec.js';
import type { CappedGroup, Caps, Enforcer, LiveUsage, Usage } from '../../caps/types.js';
import type { Pipe } from '../../streams/pipes.js';
import { type Stdio, writingEnd } from '../../streams/stdio.js';
import { killUntilGone, lineOfDescent, processStatus, sendSignal } from '../../system/processes.js';
import type { Container, ContainerExit, ContainerPlan, Death, StartScript } from '../types.js';
import {
  chainArgv,
  type ChainPrograms,
  complaint,
  deathOf,
  LEFT_BEHIND,
  READY,
  reportedCpuSeconds,
  scriptText,
  STARTED,
} from './chain.js';
import { KILLED, type Launched, type LaunchOrder } from './launch.js';
import { tieToServer } from './lifeline.js';

const LONGEST_LAUNCH_SECONDS = 20;
const BACKGROUND_CHECK_MS = 1000;

interface Makings extends Pick<LaunchOrder, 'closeInherited' | 'input'> {
  plan: ContainerPlan;
  stdio: Stdio['descriptors'];
  /** Both ends become the container's. */
  script: Pipe;
  enforcer: Enforcer;
  programs: ChainPrograms;
  hasOwnInit: boolean;
  launch(order: LaunchOrder): Promise<Launched>;
}

/** The launcher, the init and setsid are in the group too, and are not the command's to pay for. */
function withRoomForChain(caps: Caps, launchers: number): Caps {
  return { ...caps, pidsLimit: caps.pidsLimit + launchers + 2 };
}

export class LocalContainer implements Container {
  readonly #exit = deferred<ContainerExit>();
  readonly #isolated: boolean;
  readonly #terminal: boolean;
  readonly #hasOwnInit: boolean;
  readonly #script: Writable;
  readonly #group: CappedGroup;
  #launcher = 0;
  #report = '';
  #onReport: (() => void) | undefined;
  /** Ids as the server sees them, known once the container is ready. */
  #pids: { init: number; command: number } | undefined;
  #untie: (() => void) | undefined;
  #keepsBackground: boolean;
  #running = true;
  #killed = false;

  private constructor({ plan, script, enforcer, programs, hasOwnInit }: Makings) {
    this.#isolated = programs.launcher.length > 0;
    this.#terminal = plan.terminal;
    this.#hasOwnInit = hasOwnInit;
    this.#keepsBackground = plan.profile.base === 'host';
    this.#group = enforcer.createGroup(
      withRoomForChain(plan.caps, Number(this.#isolated) + Number(hasOwnInit)),
      () => this.#killForCap(),
      this.#keepsBackground,
    );
    this.#script = writingEnd(script);
  }

  /** `verify` is given a process in the container. Rejects after the container has gone. */
  static async start(makings: Makings, verify: (pid: number) => Promise<void>): Promise<LocalContainer> {
    let container: LocalContainer | undefined;
    try {
      container = new LocalContainer(makings);
      await container.#launch(makings);
    } finally {
      closeSync(makings.script.read);
      if (!container) closeSync(makings.script.write);
    }
    try {
      await verify(await container.#ready());
      return container;
    } catch (error) {
      container.signal('SIGKILL');
      await container.exited;
      throw error;
    }
  }

  get exited(): Promise<ContainerExit> {
    return this.#exit.promise;
  }

  async run(script: StartScript): Promise<void> {
    this.#script.write(scriptText(script), () => this.#script.destroy());
    await this.#hear(STARTED);
  }

  signal(signal: Signal): void {
    if (!this.#running) return;
    if (signal === 'SIGKILL') {
      this.#killed = true;
      sendSignal(this.#pids?.init ?? this.#launcher, signal);
    } else if (this.#pids) {
      const { command } = this.#pids;
      const foreground = this.#terminal ? (processStatus(command)?.foreground ?? 0) : 0;
      if (foreground <= 0 || !sendSignal(-foreground, signal)) sendSignal(-command, signal);
    }
  }

  forbidBackground(): void {
    this.#keepsBackground = false;
  }

  usage(): LiveUsage {
    return this.#group.live();
  }

  async #launch({ plan, stdio, script, programs, closeInherited, input, launch }: Makings): Promise<void> {
    const argv = chainArgv(programs, plan.terminal);
    const onReport = (text: string): void => {
      this.#report = text;
      this.#onReport?.();
    };
    const { entrances } = this.#group;
    try {
      const launched = await launch({ argv, closeInherited, entrances, stdio, script: script.read, input, onReport });
      this.#launcher = launched.pid;
      this.#group.include(launched.pid);
      void this.#awaitExit(launched).then(this.#exit.resolve);
    } catch (error) {
      this.#script.destroy();
      await this.#group.finish();
      throw error;
    }
  }

  /** Gives the id of the shell that waits for the script. */
  async #ready(): Promise<number> {
    const heard = this.#hear(READY).then(() => true);
    if (!(await within(1000 * LONGEST_LAUNCH_SECONDS, heard)))
      throw new Error(`it was not ready after ${LONGEST_LAUNCH_SECONDS} s`);
    const line = lineOfDescent(this.#launcher);
    const [init, command] = [line.at(-3), line.at(-1)];
    if (!init || !command) throw new Error("its processes can't be found in /proc");
    this.#pids = { init, command };
    this.#group.include(command);
    // Inside another sandbox, firejail runs its command with none.
    if (this.#hasOwnInit && readlinkSync(`/proc/${command}/ns/pid`) === readlinkSync('/proc/self/ns/pid'))
      throw new Error('it made no container');
    if (!this.#isolated) this.#untie = tieToServer(-command, this.#group.entrances[0]);
    else if (this.#hasOwnInit) this.#untie = tieToServer(init);
    return command;
  }

  #killForCap(): void {
    if (this.#running) this.signal('SIGKILL');
    else void killUntilGone(() => this.#group.members());
  }

  /** What was left in the background stays under the command's caps until it ends. */
  #finishLater(): Usage {
    const check = setInterval(() => {
      if (this.#group.members().length > 0) return;
      clearInterval(check);
      void this.#group.finish();
    }, BACKGROUND_CHECK_MS).unref();
    return this.#group.usage();
  }

  async #hear(word: string): Promise<void> {
    const heard = new Promise<void>((resolve) => {
      this.#onReport = () => this.#report.includes(word) && resolve();
      this.#onReport();
    });
    await Promise.race([heard, this.exited]);
    if (!this.#report.includes(word)) throw new Error(complaint(this.#report) || 'it ended without a word');
  }

  async #awaitExit(launched: Launched): Promise<ContainerExit> {
    const end = await launched.ended;
    const signalled = 'signal' in end;
    this.#running = false;
    this.#script.destroy();
    const strays = !this.#isolated && this.#group.members().length > 0;
    const livesOn = strays && this.#keepsBackground && !this.#killed && !signalled;
    // A launcher that exits by itself has already seen its PID namespace empty.
    if ((strays && !livesOn) || signalled) await killUntilGone(() => this.#group.members());
    this.#untie?.();
    const [usage] = await Promise.all([livesOn ? this.#finishLater() : this.#group.finish(), launched.reportEnded]);
    const reported = reportedCpuSeconds(this.#report);
    if (reported !== null) usage.cpuSeconds = Math.max(usage.cpuSeconds ?? 0, reported);
    // The init reports its times last of all, so without them it did not see the command end.
    const cutShort = this.#killed && reported === null;
    const death: Death = signalled ? end : cutShort ? KILLED : deathOf(end.exitCode, this.#report);
    return { death, usage, leftBehind: strays || this.#report.includes(LEFT_BEHIND) };
  }
}
