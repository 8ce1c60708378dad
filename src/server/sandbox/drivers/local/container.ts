// One container of a local driver: starts the chain (chain.ts) in its limited group, signals it, and cleans up after
// it.
import { closeSync, readlinkSync, writeSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import { deferred, withTimeout } from '../../../../common/async.js';
import { background } from '../../../../common/background.js';
import type { Signal } from '../../../../protocol/messages/spec.js';
import type { CommandLimits, Enforcer, LimitedGroup, LiveUsage, Usage } from '../../limits/types.js';
import type { ContainerPlan } from '../../profile/container-plan.js';
import { scriptText } from '../../script.js';
import { closePipe, type Pipe } from '../../streams/pipes.js';
import { sendAndReadBack } from '../../streams/back-channel.js';
import { type Stdio, writingEnd } from '../../streams/stdio.js';
import { killWithServer, type SharedKillSwitch } from '../../system/kill-switch.js';
import { nextLastPid } from '../../system/pid-numbers.js';
import { untilAllExited } from '../../system/process-exits.js';
import { newTag, tagScript } from '../../system/process-tag.js';
import { descendantChain, killUntilGone, processStatus, sendSignal } from '../../system/processes.js';
import { type ExitedCommand, Leftovers } from '../leftovers/leftovers.js';
import type { Container, ContainerExit, ExitStatus, Processes, StartScript } from '../types.js';
import {
  chainArgv,
  type ChainPrograms,
  complaint,
  exitStatusOf,
  handOver,
  interruptedSinceExit,
  READY,
  reportedCpuSeconds,
  reportedStatus,
  STARTED,
} from './chain.js';
import { KILLED, type Launched, type LaunchRequest } from './launch.js';

const LONGEST_LAUNCH_SECONDS = 20;

interface ContainerOptions extends Pick<LaunchRequest, 'closeInherited' | 'input'> {
  plan: ContainerPlan;
  stdio: Stdio['descriptors'];
  /** Both ends of these two become the container's. */
  script: Pipe;
  control: Pipe;
  killSwitch: SharedKillSwitch;
  enforcer: Enforcer;
  programs: ChainPrograms;
  hasOwnInit: boolean;
  outlivesServer: boolean;
  launch(request: LaunchRequest): Promise<Launched>;
}

/** Ids as the server sees them. */
interface ChainIds {
  init: number;
  /** The leader of the command's session and process group. */
  leader: number;
  /** The sessions of the processes above that. */
  sessions: Set<number | undefined>;
}

/** The chain's own processes count against the process limit too, so it is raised by their number. */
function withRoomForChain(limits: CommandLimits, launchers: number, terminal: boolean): CommandLimits {
  return { ...limits, pidsLimit: limits.pidsLimit + launchers + 2 + Number(terminal) };
}

export class LocalContainer implements Container {
  readonly #exit = deferred<ContainerExit>();
  /** The command's status, if the chain reports it and then waits. */
  readonly #reported = deferred<ExitStatus>();
  readonly leftovers: Leftovers;
  processes: Processes | undefined;
  readonly #isolated: boolean;
  readonly #ownPids: boolean;
  readonly #terminal: boolean;
  readonly #hasOwnInit: boolean;
  /** The command's stdin, stdout and stderr, by their names in /proc. */
  readonly #stdio: string[];
  readonly #script: Writable;
  readonly #scriptPipe: number;
  readonly #control: number;
  readonly #group: LimitedGroup;
  readonly #tag: number | undefined;
  /** The launcher's pid. Cleared when it exits, so that a signal can't reach another process that reuses the pid. */
  #launcher: number | undefined;
  #report = '';
  #onReport: (() => void) | undefined;
  #ids: ChainIds | undefined;
  #disarm: (() => void) | undefined;
  #running = true;

  private constructor({ plan, stdio, script, control, killSwitch, enforcer, programs, hasOwnInit }: ContainerOptions) {
    this.#isolated = programs.launcher.length > 0;
    this.#ownPids = programs.ownPids;
    this.#terminal = plan.terminal;
    this.#hasOwnInit = hasOwnInit;
    this.#stdio = stdio.map((descriptor) => readlinkSync(`/proc/self/fd/${descriptor}`));
    this.leftovers = new Leftovers(plan.profile.base === 'host');
    this.#group = enforcer.createGroup(
      withRoomForChain(plan.limits, Number(this.#isolated) + Number(hasOwnInit), plan.terminal),
      () => this.#killForLimit(),
      plan.profile.base === 'host',
    );
    if (!this.#ownPids) this.#tag = this.#isolated ? killSwitch.newTag() : this.#group.includeTagged && newTag();
    if (this.#tag !== undefined) this.#group.includeTagged?.(this.#tag);
    this.#script = writingEnd(script);
    this.#scriptPipe = script.write;
    this.#control = control.write;
    writeSync(control.write, `${nextLastPid()}\n`);
  }

  /** `verify` is given a process in the container. Rejects after the container has gone. */
  static async start(options: ContainerOptions, verify: (pid: number) => Promise<void>): Promise<LocalContainer> {
    let container: LocalContainer | undefined;
    try {
      container = new LocalContainer(options);
      await container.#launch(options);
    } finally {
      const unused = container === undefined;
      [options.script, options.control].forEach((pipe) => (unused ? closePipe(pipe) : closeSync(pipe.read)));
    }
    try {
      await verify(await container.#ready(options));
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

  async run(script: StartScript): Promise<Readable | undefined> {
    const setUp = this.#tag === undefined ? script.setUp : `${tagScript(this.#tag)}\n${script.setUp}`;
    if (this.#ids) this.leftovers.watch(this.#exitedCommand(this.#ids), this.exited);
    const send = (): Promise<void> => {
      this.#script.write(scriptText({ ...script, setUp }, handOver()), () => this.#script.destroy());
      return this.#awaitReport(STARTED);
    };
    return script.backChannel && !this.#script.destroyed
      ? sendAndReadBack(this.#scriptPipe, send)
      : void (await send());
  }

  signal(signal: Signal): void {
    if (!this.#running || this.leftovers.deliver(signal)) return;
    if (signal === 'SIGKILL') {
      if (this.#launcher) sendSignal(this.#ids?.init ?? this.#launcher, signal);
    } else if (this.#ids) {
      const { leader } = this.#ids;
      const foreground = this.#terminal ? (processStatus(leader)?.foreground ?? 0) : 0;
      if (foreground <= 0 || !sendSignal(-foreground, signal)) sendSignal(-leader, signal);
    }
  }

  usage(): LiveUsage {
    return this.#group.live();
  }

  async #launch({
    plan,
    stdio,
    script,
    control,
    programs,
    closeInherited,
    input,
    launch,
  }: ContainerOptions): Promise<void> {
    const argv = chainArgv(programs, plan.terminal);
    const onReport = (text: string): void => {
      this.#report = text;
      this.#onReport?.();
      const exitCode = reportedStatus(text);
      if (exitCode !== undefined) this.#reported.resolve({ exitCode });
    };
    const { cgroupProcsFiles } = this.#group;
    const pipes = { script: script.read, control: control.read };
    try {
      const launched = await launch({ argv, closeInherited, cgroupProcsFiles, stdio, ...pipes, input, onReport });
      this.#launcher = launched.pid;
      background(launched.ended.then(() => (this.#launcher = undefined)));
      this.#group.include(launched.pid);
      this.#awaitExit(launched).then(this.#exit.resolve, this.#exit.reject);
    } catch (error) {
      this.#script.destroy();
      closeSync(this.#control);
      await this.#group.finish();
      throw error;
    }
  }

  /** Gives the id of the shell that waits for the script. */
  async #ready({ outlivesServer, plan }: ContainerOptions): Promise<number> {
    const heard = this.#awaitReport(READY).then(() => true);
    if (!(await withTimeout(1000 * LONGEST_LAUNCH_SECONDS, heard)))
      throw new Error(`it was not ready after ${LONGEST_LAUNCH_SECONDS} s`);
    const chain = this.#launcher ? descendantChain(this.#launcher) : [];
    const above = chain.slice(0, this.#terminal ? -2 : -1);
    const [init, leader, shell] = [above.at(-2), chain[above.length], chain.at(-1)];
    if (!init || !leader || !shell) throw new Error("its processes can't be found in /proc");
    this.#ids = { init, leader, sessions: new Set(above.map((pid) => processStatus(pid)?.session)) };
    this.#group.include(leader);
    if (shell !== leader) this.#group.include(shell);
    // When firejail detects that it is already in a sandbox, it runs the command unconfined and does not fail.
    if (this.#hasOwnInit && readlinkSync(`/proc/${shell}/ns/pid`) === readlinkSync('/proc/self/ns/pid'))
      throw new Error('it made no container');
    if (!this.#isolated) this.#disarm = killWithServer(-leader, this.#group.cgroupProcsFiles[0], this.#tag);
    else if (outlivesServer) this.#disarm = killWithServer(init);
    const letLiveOn = plan.profile.base === 'host' ? () => this.#disarm?.() : undefined;
    this.processes = { main: shell, list: () => this.#group.members(), used: () => this.#group.usage(), letLiveOn };
    return shell;
  }

  #killForLimit(): void {
    if (this.#running) this.signal('SIGKILL');
    else background(killUntilGone(() => this.#group.members()));
  }

  /** What was left in the background stays under the command's limits until it ends. */
  #finishLater(): Usage {
    background(untilAllExited(() => this.#group.members()).then(() => this.#group.finish()));
    return this.#group.usage();
  }

  async #awaitReport(word: string): Promise<void> {
    const heard = new Promise<void>((resolve) => {
      this.#onReport = () => this.#report.includes(word) && resolve();
      this.#onReport();
    });
    await Promise.race([heard, this.exited]);
    if (!this.#report.includes(word)) throw new Error(complaint(this.#report) || 'it ended without a word');
  }

  #exitedCommand({ leader, sessions }: ChainIds): ExitedCommand {
    const isCommands = (pid: number): boolean => {
      const status = pid !== leader && processStatus(pid);
      return !!status && !status.dead && !sessions.has(status.session);
    };
    return {
      session: leader,
      terminal: this.#terminal,
      stdio: this.#stdio,
      list: () => this.#group.members().filter(isCommands),
      interrupted: () => interruptedSinceExit(this.#report),
      usage: () => this.#group.usage(),
    };
  }

  async #awaitExit(launched: Launched): Promise<ContainerExit> {
    const first = await Promise.race([this.#reported.promise, launched.ended]);
    this.#script.destroy();
    const leftovers = this.leftovers;
    const chainWaits = reportedStatus(this.#report) !== undefined;
    // The init of a PID namespace exits without waiting only if no other process is left.
    const mayHaveLeftovers = 'exitCode' in first && !leftovers.killed && (chainWaits || !this.#ownPids);
    if (mayHaveLeftovers && !chainWaits) await launched.reportEnded;
    const settled =
      mayHaveLeftovers &&
      this.#ids &&
      (await leftovers.settle(exitStatusOf(first.exitCode, this.#report), this.#exitedCommand(this.#ids)));
    closeSync(this.#control);
    const end = await launched.ended;
    this.#running = false;
    const livesOn = settled && settled.livesOn;
    if (!livesOn && ('signal' in end || (!this.#ownPids && (!settled || leftovers.killed))))
      await killUntilGone(() => this.#group.members());
    this.#disarm?.();
    const [usage] = await Promise.all([livesOn ? this.#finishLater() : this.#group.finish(), launched.reportEnded]);
    const reported = reportedCpuSeconds(this.#report);
    if (reported !== null) usage.cpuSeconds = Math.max(usage.cpuSeconds ?? 0, reported);
    if (settled) return { exitStatus: settled.exitStatus(), leftBehind: settled.leftBehind, usage };
    // The init prints its times last of all. If they are missing, it was killed before the command ended.
    const cutShort = leftovers.killed && reported === null;
    return { exitStatus: 'signal' in end ? end : cutShort ? KILLED : exitStatusOf(end.exitCode, this.#report), usage };
  }
}
