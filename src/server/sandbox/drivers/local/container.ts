import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import type { Writable } from 'node:stream';
import { ignore, within } from '../../../../protocol/deadline.js';
import type { Signal } from '../../../../protocol/job/spec.js';
import type { CappedGroup, Caps, Enforcer, LiveUsage, Usage } from '../../caps/types.js';
import type { Pipe } from '../../streams/pipes.js';
import { type Stdio, writingEnd } from '../../streams/stdio.js';
import { killUntilGone, lineOfDescent, processStatus, sendSignal } from '../../system/processes.js';
import { HELPER_OPTIONS } from '../../system/programs.js';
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
import { tieToServer } from './lifeline.js';

/** Far more than any launcher says. */
const MAX_REPORT_LENGTH = 16_384;
const LONGEST_LAUNCH_SECONDS = 20;
const BACKGROUND_CHECK_MS = 1000;

interface Launch {
  plan: ContainerPlan;
  stdio: Stdio['descriptors'];
  /** Both ends become the container's. */
  script: Pipe;
  enforcer: Enforcer;
  programs: ChainPrograms;
  input: Buffer | undefined;
  hasOwnInit: boolean;
}

/** The launcher, the init and setsid are in the group too, and are not the command's to pay for. */
function withRoomForChain(caps: Caps, launchers: number): Caps {
  return { ...caps, pidsLimit: caps.pidsLimit + launchers + 2 };
}

export class LocalContainer implements Container {
  readonly exited: Promise<ContainerExit>;
  readonly #isolated: boolean;
  readonly #terminal: boolean;
  readonly #hasOwnInit: boolean;
  readonly #script: Writable;
  readonly #group: CappedGroup;
  readonly #child: ChildProcess;
  #report = '';
  #onReport: (() => void) | undefined;
  /** Ids as the server sees them, known once the container is ready. */
  #pids: { init: number; command: number } | undefined;
  #untie: (() => void) | undefined;
  #keepsBackground: boolean;
  #running = true;
  #killed = false;

  constructor({ plan, stdio, script, enforcer, programs, input, hasOwnInit }: Launch) {
    this.#isolated = programs.launcher.length > 0;
    this.#terminal = plan.terminal;
    this.#hasOwnInit = hasOwnInit;
    this.#keepsBackground = plan.profile.base === 'host';
    this.#script = writingEnd(script);
    const [stdin, stdout, stderr] = stdio;
    let group: CappedGroup | undefined;
    try {
      group = enforcer.createGroup(
        withRoomForChain(plan.caps, Number(this.#isolated) + Number(hasOwnInit)),
        () => this.#killForCap(),
        this.#keepsBackground,
      );
      const [file = '', ...args] = chainArgv(programs, group.entrances, plan.terminal);
      this.#child = spawn(file, args, {
        ...HELPER_OPTIONS,
        stdio: ['ignore', stdout, 'pipe', script.read, stderr, stdin, input ? 'pipe' : 'ignore'],
      });
    } catch (error) {
      this.#script.destroy();
      void group?.finish();
      throw error;
    } finally {
      closeSync(script.read);
    }
    this.#group = group;
    (this.#child.stdio?.at(6) as Writable | null | undefined)?.on('error', ignore).end(input);
    if (this.#child.pid) group.include(this.#child.pid);
    this.#child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      this.#report = (this.#report + text).slice(-MAX_REPORT_LENGTH);
      this.#onReport?.();
    });
    this.exited = this.#awaitExit();
  }

  /** `verify` is given a process in the container. Rejects after the container has gone. */
  async ready(verify: (pid: number) => Promise<void>): Promise<void> {
    try {
      if (
        !(await within(
          1000 * LONGEST_LAUNCH_SECONDS,
          this.#hear(READY).then(() => true),
        ))
      )
        throw new Error(`it was not ready after ${LONGEST_LAUNCH_SECONDS} s`);
      const line = lineOfDescent(this.#child.pid ?? 0);
      const [init, command] = [line.at(-3), line.at(-1)];
      if (!init || !command) throw new Error("its processes can't be found in /proc");
      this.#pids = { init, command };
      this.#group.include(command);
      // Inside another sandbox, firejail runs its command with none.
      if (this.#hasOwnInit && readlinkSync(`/proc/${command}/ns/pid`) === readlinkSync('/proc/self/ns/pid'))
        throw new Error('it made no container');
      if (!this.#isolated) this.#untie = tieToServer(-command, this.#group.entrances[0]);
      else if (this.#hasOwnInit) this.#untie = tieToServer(init);
      await verify(command);
    } catch (error) {
      this.signal('SIGKILL');
      await this.exited;
      throw error;
    }
  }

  async run(script: StartScript): Promise<void> {
    this.#script.write(scriptText(script), () => this.#script.destroy());
    await this.#hear(STARTED);
  }

  signal(signal: Signal): void {
    if (!this.#running) return;
    if (signal === 'SIGKILL') {
      this.#killed = true;
      if (this.#pids) sendSignal(this.#pids.init, signal);
      else this.#child.kill(signal);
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

  async #awaitExit(): Promise<ContainerExit> {
    const reportEnded = new Promise((resolve) => this.#child.once('close', resolve));
    const [status, signal] = await new Promise<[number | null, NodeJS.Signals | null]>((resolve) => {
      this.#child.once('exit', (...end) => resolve(end));
      this.#child.on('error', (error) => {
        this.#report += error.message;
        resolve([null, null]);
      });
    });
    this.#running = false;
    this.#script.destroy();
    const strays = !this.#isolated && this.#group.members().length > 0;
    const livesOn = strays && this.#keepsBackground && !this.#killed && !signal;
    // A launcher that exits by itself has already seen its PID namespace empty.
    if ((strays && !livesOn) || signal) await killUntilGone(() => this.#group.members());
    this.#untie?.();
    const [usage] = await Promise.all([livesOn ? this.#finishLater() : this.#group.finish(), reportEnded]);
    const reported = reportedCpuSeconds(this.#report);
    if (reported !== null) usage.cpuSeconds = Math.max(usage.cpuSeconds ?? 0, reported);
    // The init reports its times last of all, so without them it did not see the command end.
    const cutShort = status === null || (this.#killed && reported === null);
    const death: Death = cutShort ? { signal: constants.signals[signal ?? 'SIGKILL'] } : deathOf(status, this.#report);
    return { death, usage, leftBehind: strays || this.#report.includes(LEFT_BEHIND) };
  }
}
