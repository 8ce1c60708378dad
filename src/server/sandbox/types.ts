import type { Readable, Writable } from 'node:stream';
import { FakeCmdError } from '../../protocol/errors.js';
import type { Ending } from '../../protocol/job/ending.js';
import type { Limits } from '../../protocol/job/limits.js';
import type { JobSpec, Signal, TerminalSize } from '../../protocol/job/spec.js';
import type { LiveUsage } from './caps/types.js';

export const BUILT_IN_PROFILES = ['standard', 'strict', 'host'] as const;
export type BuiltInProfile = (typeof BUILT_IN_PROFILES)[number];

export const DRIVER_NAMES = ['auto', 'bubblewrap', 'unshare', 'podman', 'docker', 'firejail', 'host', 'slurm'] as const;

/** A profile of the config file: a built-in one, with changes. Paths are absolute. */
export interface ProfileSettings {
  base: BuiltInProfile;
  driver?: string;
  image?: string;
  /** Whether an engine may pull an image that it doesn't have. */
  pull?: boolean;
  /** An existing podman pod. */
  pod?: string;
  /** They replace the built-in profile's own, and the server's ceilings still hold. */
  limits?: Limits;
  network?: 'none' | 'host';
  gpus?: string;
  /** These two are Slurm's, and other drivers pass over them. */
  partition?: string;
  account?: string;
  readable?: string[];
  writable?: string[];
  environment?: Record<string, string>;
  /** A name, `uid` or `uid:gid`. */
  user?: string;
}

/** Plain data, so that it can be handed to another process. */
export interface SandboxSettings {
  /** A driver's name, or `auto`. */
  driver: string;
  /** The server's limits, which a command can only lower. */
  ceilings: Limits;
  /** Added profiles, and changes to the built-in ones. */
  profiles?: Record<string, ProfileSettings>;
  /** The profiles' paths were made real by the server, and a keeper must not follow what has become a link since. */
  linksFollowed?: boolean;
  /** The profile of a command that names none. Without it, `standard`. */
  defaultProfile?: string;
  /** The folder that a session starts in. */
  startFolder: string;
  /** The environment of a command, before its own changes. */
  environment: Record<string, string>;
  /** Folders that no command may see: the server's keys, and its files on the share. */
  hidden: string[];
}

/** What the server imposes on one client's commands. Plain data, and trusted: none of it comes from the client. */
export interface Confinement {
  /** Stands in for the server's start folder, which under `strict` or in an image is then out of reach. */
  startFolder: string;
  /** They lower the profile's caps, and never raise them. */
  ceilings?: Limits;
}

/** A command that has started in its container. */
export interface Contained {
  /** Takes input; errors once the command has closed it. Absent if the spec asked for none. */
  readonly stdin: Writable | undefined;
  /** Ends after the command's last byte. A terminal's output all comes here. Pausing it pauses the command. */
  readonly stdout: Readable;
  readonly stderr: Readable | undefined;
  /** The container and each cap, with what enforces it, in words. */
  readonly enforcement: string[];
  /** The id of the Slurm job that it runs in. */
  readonly slurmJob?: string;
  /** Resolves, and never rejects, once no process is left. Output may still wait to be read. */
  readonly ended: Promise<Ending>;
  /** In bytes. */
  readonly memoryCap: number;
  /** Cheap enough to ask every second. A figure is null where nothing measures it. */
  usage(): LiveUsage;
  /** Reaches the whole process group inside the container: in a terminal, the foreground one. SIGKILL ends everything. */
  signal(signal: Signal): void;
  resize(size: TerminalSize): void;
}

/** They matter only for a command that would wait in Slurm's queue. */
export interface StartOptions {
  /** Runs it on this machine instead, in the same profile. */
  here?: boolean;
  /** Cancels it while it waits. */
  signal?: AbortSignal;
  onPending?(slurmJob: string): void;
}

/** A job that Slurm was asked for ended before its command began. */
export class NeverStarted extends FakeCmdError {
  constructor(readonly ending: Ending) {
    super('refused', ending.message ?? ending.reason);
  }
}

export interface Sandbox {
  /** For the server's start-up lines: the driver, and what is enforced by what. */
  readonly summary: string[];
  /** What both the server's owner and every client should be told. */
  readonly warnings: string[];
  /** Whether the command would become a Slurm job. Absent if none would. */
  forSlurm?(spec: JobSpec): boolean;
  /** Throws a `refused` FakeCmdError if the spec asks for what can't be given. Runs nothing of the spec's. */
  check(spec: JobSpec, confinement?: Confinement): Promise<void>;
  /** Checks and starts. Throws a `refused` FakeCmdError if the container could not start. */
  start(spec: JobSpec, confinement?: Confinement, options?: StartOptions): Promise<Contained>;
  /** Kills what still runs, and removes every cgroup and temporary file. */
  close(): Promise<void>;
}

export function profileNames(profiles: SandboxSettings['profiles'] = {}): string[] {
  return [...new Set([...BUILT_IN_PROFILES, ...Object.keys(profiles)])];
}
