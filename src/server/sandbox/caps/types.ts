import type { LimitName, Limits } from '../../../protocol/job/limits.js';

/** A command always has these two. */
export type Caps = Limits & { memory: number; pidsLimit: number };

export interface Usage {
  cpuSeconds: number | null;
  peakMemoryBytes: number | null;
  /** The cap for which the command was killed. */
  killedFor?: 'memory' | 'pidsLimit';
  /** The process cap made a fork fail. */
  forkRefused?: boolean;
}

/** What a command has used so far, and holds now. */
export interface LiveUsage {
  cpuSeconds: number | null;
  memoryBytes: number | null;
}

/** The processes of one command, held to its caps. */
export interface CappedGroup {
  /** Files to which the launcher writes `0`, to enter the group before it starts anything. */
  readonly entrances: string[];
  /** Counts a process, its descendants and its session as the group's. */
  include(pid: number): void;
  members(): number[];
  /** So far. */
  usage(): Usage;
  live(): LiveUsage;
  /** Removes the group, and kills what is still in a cgroup. */
  finish(): Promise<Usage>;
}

/** What enforces a limit, to follow "enforced by", or why nothing here can. */
export type Means = { by: string } | { whyNot: string };

/** A way to enforce caps on processes of this machine. */
export interface Enforcer {
  readonly hasCgroups: boolean;
  means(limit: LimitName): Means;
  /** Each cap and what enforces it, in words. */
  describe(caps: Caps): string[];
  /** Throws a `refused` FakeCmdError for a cap that can't be enforced, on a command in that folder if one is given. */
  check(caps: Caps, workFolder?: string): void;
  /** `kill` is called when the command must end for passing a cap. What is in a `lasting` group may outlive the server. */
  createGroup(caps: Caps, kill: () => void, lasting?: boolean): CappedGroup;
  close(): void;
}
