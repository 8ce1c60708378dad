import type { Signal } from '../../../protocol/job/spec.js';
import type { Caps, Enforcer, Usage } from '../caps/types.js';
import type { PipeSupply } from '../streams/pipes.js';
import type { Stdio } from '../streams/stdio.js';

/** How the machine's files look from inside. Every path is real and exists; each list overrides the one before. */
export interface FileView {
  readOnly: string[];
  writable: string[];
  hidden: string[];
}

/** Plain data with nothing of the command in it, so a container made ahead of need suits any with an equal plan. */
export interface ContainerPlan {
  files: FileView;
  caps: Caps;
  terminal: boolean;
}

export type Death = { exitCode: number } | { signal: number };

export interface ContainerExit {
  death: Death;
  usage: Usage;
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
  /** The container and each cap, with what enforces it, in words. */
  describe(plan: ContainerPlan): string[];
  /** The descriptors stay the caller's, and open until the container has exited. */
  create(plan: ContainerPlan, stdio: Stdio['descriptors']): Promise<Container>;
}

/** What the sandbox lends to its drivers. */
export interface DriverTools {
  pipes: PipeSupply;
  enforcer: Enforcer;
}

/** Finds the driver's programs, or throws what is missing. */
export type OpenDriver = (tools: DriverTools) => Promise<Driver>;
