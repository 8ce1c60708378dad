import type { Readable } from 'node:stream';
import type { Signal } from '../../../protocol/messages/spec.js';
import type { Enforcer, LiveUsage, Usage } from '../limits/types.js';
import type { Networks } from '../networks/networks.js';
import type { ContainerPlan } from '../profile/container-plan.js';
import type { PipeSupply } from '../streams/pipes.js';
import type { Stdio } from '../streams/stdio.js';
import type { SharedKillSwitch } from '../system/kill-switch.js';
import type { Leftovers } from './leftovers/leftovers.js';
import type { LauncherPool } from './local/launcher-pool.js';

export type ExitStatus = { exitCode: number } | { signal: number };

export interface ContainerExit {
  exitStatus: ExitStatus;
  usage: Usage;
  /** The command left processes in the background. Under a `host` profile they live on; else they were ended. */
  leftBehind?: boolean;
}

/** A container's processes, by the ids that they have for the server. */
export interface Processes {
  /** The shell that becomes the command. */
  readonly main: number;
  /** All that are alive, perhaps with the container's own. */
  list(): number[];
  used(): Usage;
  /** From now on they outlive the server, if the profile is `host`. */
  letLiveOn?(): void;
}

/** A container in which a POSIX shell waits for its one script. */
export interface Container {
  /**
   * Sends the script through a pipe, since `ps` would show its secrets in an argv. Resolves once the command is about
   * to run. Rejects, after the container has gone, with the error text of the script or the launcher. If the
   * script has a `backChannel`, this gives what its command writes back.
   */
  run(script: StartScript): Promise<Readable | undefined>;
  /** SIGKILL ends the container, whether or not it has been given a script. */
  signal(signal: Signal): void;
  /** Decides what becomes of the processes that are still there when the command's own has exited. */
  readonly leftovers: Pick<Leftovers, 'allowSurvivors' | 'awaitOutput' | 'forbidSurvivors' | 'survived'>;
  usage(): LiveUsage;
  /** Undefined where /proc hides them. */
  readonly processes: Processes | undefined;
  /** Resolves, and never rejects, once no process is left and all that the driver made is removed. */
  readonly exited: Promise<ContainerExit>;
}

/** Shell text in two parts, between which a driver reports that the set-up has succeeded. */
export interface StartScript {
  /** Enters the folder and sets the environment. On failure it says why on stderr and exits. */
  setUp: string;
  /** Replaces the shell with the command. */
  exec: string;
  /** The command gets the script's pipe, to write to: see streams/back-channel.ts. */
  backChannel?: boolean;
}

export interface Driver {
  /** False if the plan's view of the files is not applied, and commands see the machine's processes. */
  readonly isolates: boolean;
  /** Commands get an image's programs and environment in place of the server's, and their folder is at WORKSPACE. */
  readonly usesImage: boolean;
  /** An idle container is cheap, so one may be started before its command arrives. */
  readonly canPrewarm: boolean;
  /**
   * Why it can't enforce the plan, worded to follow "the NAME driver": `can't join a pod`. Asked before every start.
   */
  refusal(plan: ContainerPlan): string | undefined;
  /** The container and each limit, with what enforces it, in words. */
  describe(plan: ContainerPlan): string[];
  /** The descriptors stay the caller's, and open until the container has exited. A FakeCmdError reaches the client as it is. */
  create(plan: ContainerPlan, stdio: Stdio['descriptors']): Promise<Container>;
}

/** What all of a sandbox's drivers share. */
export interface DriverTools {
  pipes: PipeSupply;
  enforcer: Enforcer;
  killSwitch: SharedKillSwitch;
  networks: Networks;
  /** Absent where there will be only one command. */
  launcherPool?: LauncherPool;
  /**
   * The path of an `env` that has --ignore-signal. Slurm sends SIGTERM to every process of a job: with this, the
   * container's own processes ignore it, and the command has time to handle it.
   */
  shield?: string;
}

/** Finds the driver's programs, or throws what is missing. */
export type OpenDriver = (tools: DriverTools) => Promise<Driver>;
