import * as v from 'valibot';
import { JobIdSchema } from './spec.js';

const REASONS = [
  'exited',
  'signal',
  'memory-cap',
  'timeout',
  'idle-timeout',
  'output-cap',
  'not-started',
  'cancelled',
  'lost',
] as const;

const numberOrNull = v.nullable(v.number());

/** The part of an ending that exit.json shows unencrypted, to anyone who can read the share. */
export const PublicEndingSchema = v.object({
  reason: v.picklist(REASONS),
  /** The command's own exit code, if it exited. */
  exitCode: numberOrNull,
  signal: v.nullable(v.string()),
  /** What a client exits with. */
  status: v.number(),
  wallSeconds: v.number(),
  cpuSeconds: numberOrNull,
  peakMemoryBytes: numberOrNull,
});

/** The last record of a job's log. Its texts may quote the command, so they stay out of exit.json. */
export const EndingSchema = v.object({
  ...PublicEndingSchema.entries,
  /** Why it ended, in words, unless it simply exited or died of a signal. */
  message: v.optional(v.string()),
  hint: v.optional(v.string()),
  /** The id of the job in which the processes that outlived the command go on. */
  survivorsJob: v.optional(JobIdSchema),
  /** It changed its shell's state, and the request `shell-report` tells how. */
  shellChanged: v.optional(v.boolean()),
  /** The message `shell-changes` brings the rest of what it changed. */
  changesFollow: v.optional(v.boolean()),
});
export type Ending = v.InferOutput<typeof EndingSchema>;

/** The message of a command that the server ended because its client had left. Clients compare with it. */
export const HUNG_UP = 'hung up, and its output thrown away, since its client had gone or was cut off';

const STATUS_WITHOUT_PROCESS = { 'not-started': 125, cancelled: 130, lost: 255 } as const;

/** The ending of a job that has no process's exit to report. */
export function endingWithoutExit(reason: keyof typeof STATUS_WITHOUT_PROCESS, message: string): Ending {
  const status = STATUS_WITHOUT_PROCESS[reason];
  return {
    reason,
    exitCode: null,
    signal: null,
    status,
    wallSeconds: 0,
    cpuSeconds: null,
    peakMemoryBytes: null,
    message,
  };
}

export const JobStateSchema = v.picklist(['queued', 'running', 'completed', 'failed', 'cancelled', 'lost']);
export type JobState = v.InferOutput<typeof JobStateSchema>;

export function finalState({ reason, status }: Pick<Ending, 'reason' | 'status'>): JobState {
  if (reason === 'cancelled' || reason === 'lost') return reason;
  return status === 0 ? 'completed' : 'failed';
}

/** A copy of a job's info, marked as having ended now. */
export function endedInfo<Info extends object>(info: Info, ending: Ending): Info {
  return { ...info, ending, state: finalState(ending), endedAt: new Date().toISOString() };
}

/** As timeout(1) exits. */
export const TIMED_OUT_STATUS = 124;
