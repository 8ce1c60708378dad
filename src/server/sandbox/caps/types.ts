import type { Limits } from '../../../protocol/job/limits.js';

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

/** The processes of one command, held to its caps. */
export interface CappedGroup {
  /** Files to which the launcher writes `0`, to enter the group before it starts anything. */
  readonly entrances: string[];
  /** Counts a process, its descendants and its session as the group's. */
  include(pid: number): void;
  members(): number[];
  /** So far. */
  usage(): Usage;
  /** Removes the group, which must be empty. */
  finish(): Promise<Usage>;
}

/** A way to enforce caps on processes of this machine. */
export interface Enforcer {
  /** What enforces them, to follow "enforced by". */
  readonly mechanism: string;
  /** `kill` is called when the command must end for passing a cap. What is in a `lasting` group may outlive the server. */
  createGroup(caps: Caps, kill: () => void, lasting?: boolean): CappedGroup;
  close(): void;
}
