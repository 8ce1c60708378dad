import type { Readable, Writable } from 'node:stream';
import type { Ending } from '../../protocol/messages/ending.js';
import type { Limits } from '../../protocol/messages/limits.js';
import type { Command, JobSpec, Signal, TerminalSize } from '../../protocol/messages/spec.js';
import type { Processes } from './drivers/types.js';
import type { LiveUsage } from './limits/types.js';
import type { Planned } from './profile/plan.js';

export const BUILT_IN_PROFILES = ['standard', 'strict', 'host'] as const;
export type BuiltInProfile = (typeof BUILT_IN_PROFILES)[number];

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
  /** `none`, `host` or a declared network's name. */
  network?: string;
  pid?: 'host' | 'private';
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
  /** The most that a command may ask for. */
  ceilings: Limits;
  /** Added profiles, and changes to the built-in ones. */
  profiles?: Record<string, ProfileSettings>;
  /**
   * The server has already resolved the symlinks in the profiles' paths. A keeper must not do it again: a command may
   * since have replaced one of them with a link to a folder that it is not allowed.
   */
  linksFollowed?: boolean;
  /** The profile of a command that names none. Without it, `standard`. */
  defaultProfile?: string;
  /** The declared networks, and the private folder that says who is on them. */
  networks?: { names: string[]; folder: string };
  /** The folder that a session starts in. */
  startFolder: string;
  /** The environment of a command, before its own changes. */
  environment: Record<string, string>;
  /** Folders that no command may see: the server's keys, and its files on the share. */
  hidden: string[];
}

/** What the server imposes on one client's commands. Plain data, and trusted: none of it comes from the client. */
export interface Confinement {
  /** Replaces the server's start folder, which a command under `strict` or in an image then can't reach. */
  startFolder: string;
  /** They lower the profile's limits, and never raise them. */
  ceilings?: Limits;
  peers?: Peers;
}

/** The jobs of a workflow that are on one named network. */
export interface Peers {
  names: string[];
  haveImages: boolean;
}

/** A command that has started in its container. */
export interface RunningCommand {
  /** Takes input; errors once the command has closed it. Absent if the spec asked for none. */
  readonly stdin: Writable | undefined;
  /** Ends after the command's last byte. A terminal's output all comes here. Pausing it pauses the command. */
  readonly stdout: Readable;
  readonly stderr: Readable | undefined;
  /** The container and each limit, with what enforces it, in words. */
  readonly enforcement: string[];
  /** Its job's id in a cluster's batch system, if it runs in one. */
  readonly batchJob?: string;
  /** Resolves, and never rejects, once no process is left but survivors. Output may still wait to be read. */
  readonly ended: Promise<Ending>;
  /** What it writes to the descriptor BACK_CHANNEL, if it was given that. */
  readonly backChannel?: Readable;
  /** For a command that `hostsOthers`, unless /proc hides its processes. */
  readonly host?: Host;
  /** Once it has ended: the processes that asked to outlive it, if any. They have its output streams, which stay open. */
  survivors?(): RunningCommand | undefined;
  /** Call before stopping it for good, so that it leaves no survivors. */
  forbidSurvivors?(): void;
  /** Only if it may go on without its client, as under sshd, once its streams are closed. This hangs its terminal up. */
  disconnect?(): void;
  /** In bytes. */
  readonly memoryCap: number;
  /** Cheap enough to ask every second. A figure is null where nothing measures it. */
  usage(): LiveUsage;
  /** Reaches the whole process group inside the container: in a terminal, the foreground one. SIGKILL ends everything. */
  signal(signal: Signal): void;
  resize(size: TerminalSize): void;
  /** Whether a program in its terminal reads keys itself, as an editor or a REPL does. */
  readsKeys?(): Promise<boolean>;
  /** Takes what was typed into its terminal and has not been read. */
  takeUnreadKeys?(): Promise<Buffer>;
  /** Gives a function that sets its terminal's modes back to what they are now. */
  saveModes?(): Promise<() => Promise<unknown>>;
}

/** What it takes to run commands within a command, as a shell does. */
export interface Host {
  processes: Processes;
  /** Gives an inner command the hints that one with its own container would get. */
  withHints(running: RunningCommand, command: Command, folder: string, leftBehind: Promise<boolean>): RunningCommand;
}

/** Where and how a command would run. */
export interface Placement extends Planned {
  inImage: boolean;
  /** The shell that runs a line, and the login shell. Undefined where only the container can tell. */
  shells: { line: string; login: string } | undefined;
  /** Its variables, before its own changes. */
  environment: Record<string, string>;
}

export interface StartOptions {
  /** Whose named network it joins. Without an owner, as for a trial or a `cd`, it gets one to itself. */
  owner?: string;
  /** The caller will look after survivors. Without it, they end with the command. With `all`, any process is one. */
  keepSurvivors?: boolean | 'all';
  /** What `place` has just given for this command, which saves asking again. */
  placement?: Placement;
  /** Lines of sh, which run in the container just before the command. */
  setUp?: string;
  backChannel?: boolean;
  /** The command as its user wrote it, for hints. */
  shownAs?: Command;
  /** It runs other commands, for each of which the caller enforces the limits on time and output. */
  hostsOthers?: boolean;
  /** Runs it on this machine, in the same profile, even if it would wait in a batch system's queue. */
  here?: boolean;
  /** Cancels it while it waits there. */
  signal?: AbortSignal;
  onPending?(batchJob: string): void;
}

export interface Sandbox {
  /** For the server's start-up lines: the driver, and what is enforced by what. */
  readonly summary: string[];
  /** What both the server's owner and every client should be told. */
  readonly warnings: string[];
  /** Whether the command would be submitted to a batch system. Absent if none would. */
  isBatchJob?(spec: JobSpec): boolean;
  /** Where it would run on this machine. Throws a `refused` FakeCmdError if it asks for more than its profile gives. */
  place(spec: JobSpec, confinement?: Confinement): Promise<Placement>;
  /** Throws a `refused` FakeCmdError if the spec asks for what can't be given. Runs nothing of the spec's. */
  check(spec: JobSpec, confinement?: Confinement): Promise<void>;
  /** Checks and starts. Throws a `refused` FakeCmdError if the container could not start. */
  start(spec: JobSpec, confinement?: Confinement, options?: StartOptions): Promise<RunningCommand>;
  /** Kills what still runs, and removes every cgroup and temporary file. */
  close(): Promise<void>;
}

export function profileNames(profiles: SandboxSettings['profiles'] = {}): string[] {
  return [...new Set([...BUILT_IN_PROFILES, ...Object.keys(profiles)])];
}
