import type { Signal } from '../../../protocol/job/spec.js';
import type { Caps, Enforcer, LiveUsage, Usage } from '../caps/types.js';
import type { PipeSupply } from '../streams/pipes.js';
import type { Stdio } from '../streams/stdio.js';
import type { BuiltInProfile } from '../types.js';
import type { Residents } from './local/residents.js';

/** How the machine's files look from inside. Every path is real and exists; of two that hold a file, the deeper decides. */
export interface FileView {
  readOnly: string[];
  writable: string[];
  /** They look empty. An engine must cover those that lie within the working folder or a volume. */
  hidden: string[];
}

export interface Volume {
  /** A real path of the machine, which the profile allows. */
  source: string;
  /** Absolute, inside the container. */
  target: string;
  readOnly: boolean;
}

/** Plain data with nothing of the command in it, so a container made ahead of need suits any with an equal plan. */
export interface ContainerPlan {
  /**
   * `standard` shows all files that `files` does not name. `strict` shows no others, and adds a private /tmp, a minimal
   * /dev, a seccomp filter and a user other than root. `host` has no namespaces, and lets the background live on.
   */
  profile: { name: string; base: BuiltInProfile };
  files: FileView;
  /** A real path of the machine. An engine mounts it at /workspace. */
  workFolder: string;
  network: 'none' | 'host';
  /** With an image, the profile's readable and writable paths are among them. */
  volumes: Volume[];
  /** Neither this nor `pod`, `gpus` or `user` begins with `-`. */
  image?: string;
  pod?: string;
  pull: boolean;
  gpus?: string;
  /** A name, `uid` or `uid:gid`. */
  user?: string;
  caps: Caps;
  terminal: boolean;
}

/** A container with a system of its own. It keeps its PATH and environment, and gets none of the server's. */
export interface Interior {
  /** Where the plan's working folder is. */
  workFolder: string;
  /** Runs a line. Without it: bash if the container has one on its PATH, else /bin/sh. */
  shell?: string;
}

export type Death = { exitCode: number } | { signal: number };

export interface ContainerExit {
  death: Death;
  usage: Usage;
  /** The command left processes in the background. Under a `host` profile they live on; else they were killed. */
  leftBehind?: boolean;
}

/** A container in which a POSIX shell waits for its one script. */
export interface Container {
  /**
   * Gives the shell its script, by a way that is in no argv or environment. Resolves once the command is about to run.
   * Rejects, after the container has gone, with what the script or the launcher said.
   */
  run(script: StartScript): Promise<void>;
  /** SIGKILL ends the container, whether or not it has been given a script. */
  signal(signal: Signal): void;
  /** Whatever the command leaves in the background is to end with it. Absent if that is always so. */
  forbidBackground?(): void;
  usage(): LiveUsage;
  /** Resolves, and never rejects, once no process is left and all that the driver made is removed. */
  readonly exited: Promise<ContainerExit>;
}

/** Shell text in two parts, so that a driver can put its own word of the start between them. */
export interface StartScript {
  /** Enters the folder and sets the environment. On failure it says why on stderr and exits. */
  setUp: string;
  /** Replaces the shell with the command. */
  exec: string;
}

export interface Driver {
  /** False if the plan's view of the files is not applied, and commands see the machine's processes. */
  readonly isolates: boolean;
  /** Absent if commands see the machine's own system, and its folders at their own paths. */
  readonly interior?: Interior;
  /** What of the plan it can't enforce, to follow "the NAME driver": `can't join a pod`. Asked before every start. */
  refusal(plan: ContainerPlan): string | undefined;
  /** The container and each cap, with what enforces it, in words. */
  describe(plan: ContainerPlan): string[];
  /** The descriptors stay the caller's, and open until the container has exited. A FakeCmdError reaches the client as it is. */
  create(plan: ContainerPlan, stdio: Stdio['descriptors']): Promise<Container>;
}

/** What the sandbox lends to its drivers. */
export interface DriverTools {
  pipes: PipeSupply;
  enforcer: Enforcer;
  /** Absent where there will be only one command. */
  residents?: Residents;
  /** An `env` that can set signals. With it, a SIGTERM to every process leaves the container to the command. */
  shield?: string;
}

/** Finds the driver's programs, or throws what is missing. */
export type OpenDriver = (tools: DriverTools) => Promise<Driver>;
