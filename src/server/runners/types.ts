import { FakeCmdError } from '../../common/errors.js';
import type { Ending } from '../../protocol/messages/ending.js';
import type { JobSpec, Signal, TerminalSize } from '../../protocol/messages/spec.js';
import type { JobInfo, Lifetime, LogState, Screen, Usage } from '../../protocol/messages/requests.js';
import type { Confinement, RunningCommand } from '../sandbox/types.js';
import type { UnreadKeys } from './prompt-keys.js';

export const HANG_UP_GRACE_MS = 2000;
export const LOST_WITH_SERVER =
  'lost: the server went away while the command ran\nUse job start for what must outlive the server.';

export type OutputName = 'stdout' | 'stderr';

/** What a runner needs to know of a job. Plain data, so that it can be sent to a keeper. */
export interface RunRequest {
  id: string;
  /** Seals the job's log. In hexadecimal. */
  key: string;
  spec: JobSpec;
  confinement?: Confinement;
  /** The name of the key that asked for it. */
  owner?: string;
  lifetime: Lifetime;
}

/** Flow control for a job's output, in bytes. A field that is left out sets no limit. */
export interface OutputFlow {
  /** The command is paused once its output reaches this offset. */
  limit?: number;
  /** Output from this offset on is not deleted, since a client has yet to read it. */
  unreadFrom?: number;
  /** How many of the newest bytes stay on the share once they have been read. */
  keep?: number;
}

export interface StartReport {
  enforcement: string[];
  /** For a command that was queued until Slurm started it: its job there, and when that was. */
  slurm?: { job: string; at: string };
}

/** What is known of a job, once its command runs. */
export function startedInfo(info: JobInfo, { enforcement, slurm }: StartReport): JobInfo {
  if (!slurm) return { ...info, enforcement };
  return { ...info, enforcement, state: 'running', startedAt: slurm.at, slurm: { job: slurm.job, reason: null } };
}

/** A batch job ended before its command began. */
export class NeverStarted extends FakeCmdError {
  constructor(readonly ending: Ending) {
    super('refused', ending.message ?? ending.reason);
  }
}

export interface RunnerListener {
  /** It waits in a batch system's queue. */
  pending(batchJob: string): void;
  /** The command runs, and its log exists. */
  started(start: StartReport): void;
  /** A piece of output is going into the log. `data` is valid only until this returns. */
  output?(stream: OutputName, data: Buffer): void;
  /** These two are for a line with the prompt's terminal: what a Ctrl-C has become, and it has left these keys. */
  interrupted?(press: number, signal?: Signal): void;
  leftKeys?(unread: UnreadKeys): void;
  /** Processes outlived the command, and the listener must give them a runner. `ended` waits for this. */
  survived(request: RunRequest, survivors: RunningCommand): Promise<void> | void;
  /** No process is left but survivors. There is no ending if another process ran the job: look on the share. */
  ended(ending: Ending | undefined): void;
  /** Nothing more will be written to the log. */
  recorded(log: LogState): void;
}

/** Runs one job's command and writes its log: in this process, or under a keeper. */
export interface Runner {
  signal(signal: Signal): void;
  /** Sends the signal, and SIGKILL after `graceMs`. */
  stop(signal: Signal, graceMs: number): void;
  /** SIGHUP, as when a terminal closes, and then SIGKILL. Output is thrown away. */
  hangUp(): void;
  /** Closes the command's streams and leaves it to go on, as sshd does. False if that is not for this command. */
  disconnect?(): boolean;
  /** The command's next write to stdout is to fail. */
  closeStdout?(): void;
  resize(size: TerminalSize): void;
  /** It may free `bytes`. `taken` is called once the command has them, or is known not to want them. */
  input(bytes: Buffer, taken: () => void): void;
  endInput(): void;
  setFlow(flow: OutputFlow): void;
  usage(): Promise<Usage | undefined>;
  screen(): Promise<Screen | undefined>;
  /** The server is going. A command that can go on without it does, and any other is ended and recorded as lost. */
  leave(): Promise<'goes-on' | 'ending'>;
}
