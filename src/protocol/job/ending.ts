import * as v from 'valibot';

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

const figure = v.nullable(v.number());

/** How a command ended, as far as anyone who can read the share may know. */
export const OutcomeSchema = v.object({
  reason: v.picklist(REASONS),
  /** The command's own, if it exited. */
  exitCode: figure,
  signal: v.nullable(v.string()),
  /** What a client exits with. */
  status: v.number(),
  wallSeconds: v.number(),
  cpuSeconds: figure,
  peakMemoryBytes: figure,
});

/** The last record of a job's log. Its texts may quote the command, so they stay out of exit.json. */
export const EndingSchema = v.object({
  ...OutcomeSchema.entries,
  /** Why it ended, in words, unless it simply exited or died of a signal. */
  message: v.optional(v.string()),
  hint: v.optional(v.string()),
});
export type Ending = v.InferOutput<typeof EndingSchema>;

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

/** What is known of a job, once it has ended just now. */
export function endedInfo<Info extends object>(info: Info, ending: Ending): Info {
  return { ...info, ending, state: finalState(ending), endedAt: new Date().toISOString() };
}
