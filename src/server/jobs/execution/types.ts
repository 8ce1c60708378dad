import type { Ending } from '../../../protocol/job/ending.js';
import type { JobSpec, Signal, TerminalSize } from '../../../protocol/job/spec.js';
import type { JobInfo, Lifetime, LogState, Screen, Usage } from '../../../protocol/messages/requests.js';
import type { Confinement } from '../../sandbox/types.js';

export const HANG_UP_GRACE_MS = 2000;
export const HUNG_UP = 'hung up, and its output thrown away, since its client had gone or was cut off';
export const LOST_WITH_SERVER =
  'lost: the server went away while the command ran\nUse job start for what must outlive the server.';

/** Plain data, so that it can be handed to a keeper. */
export interface Work {
  id: string;
  /** In hexadecimal. */
  key: string;
  spec: JobSpec;
  confinement?: Confinement;
  lifetime: Lifetime;
}

/** Offsets in a job's output. What is left out is without bound. */
export interface Pace {
  /** The command is paused here. */
  limit?: number;
  /** A reader is still to read from here on. */
  unreadFrom?: number;
  /** How many of the newest bytes stay on the share once they have been read. */
  keep?: number;
}

export interface Start {
  enforcement: string[];
  /** For a command that was queued until Slurm started it: its job there, and when that was. */
  slurm?: { job: string; at: string };
}

/** What is known of a job, once its command runs. */
export function startedInfo(info: JobInfo, { enforcement, slurm }: Start): JobInfo {
  if (!slurm) return { ...info, enforcement };
  return { ...info, enforcement, state: 'running', startedAt: slurm.at, slurm: { job: slurm.job, reason: null } };
}

export interface ExecutionListener {
  /** It waits in Slurm's queue. */
  pending(slurmJob: string): void;
  /** The command runs, and its log exists. */
  started(start: Start): void;
  /** No process is left. Without an ending, the command was in other hands, and only the share can tell. */
  ended(ending: Ending | undefined): void;
  /** Nothing more will be written. */
  recorded(log: LogState): void;
}

/** One run of a command, in this process or under a keeper. */
export interface Execution {
  signal(signal: Signal): void;
  /** Signals, and kills after the grace. */
  stop(signal: Signal, graceMs: number): void;
  /** As when a terminal closes, and then by force. Output is thrown away. */
  hangUp(): void;
  resize(size: TerminalSize): void;
  /** The bytes become its own. `taken` is called once the command has them, or is known not to want them. */
  input(bytes: Buffer, taken: () => void): void;
  endInput(): void;
  pace(pace: Pace): void;
  usage(): Promise<Usage | undefined>;
  screen(): Promise<Screen | undefined>;
  /** The server is going. A command that can go on without it does, and any other is ended and recorded as lost. */
  leave(): Promise<'goes-on' | 'ending'>;
}
