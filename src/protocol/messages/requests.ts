import * as v from 'valibot';
import { EndingSchema, JobStateSchema } from '../job/ending.js';
import {
  JobIdSchema,
  JobSpecSchema,
  PlaceSchema,
  TerminalSizeSchema,
  TextSchema,
  commandText,
  type JobSpec,
} from '../job/spec.js';
import { ObjectionSchema, StepsSchema } from '../workflow/definition.js';
import { StepStatusSchema, WorkflowInfoSchema } from '../workflow/status.js';

const SessionNameSchema = v.pipe(v.string(), v.minLength(1), v.maxLength(128));
export const JobKeySchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));
const label = v.pipe(v.string(), v.maxLength(256));

/**
 * What a job outlives. A `pipe` is hung up when its client goes, and its output is kept only until it is read.
 * A `prompt` job goes on in the background. A `detached` one also outlives the server.
 */
export const LifetimeSchema = v.picklist(['pipe', 'prompt', 'detached']);
export type Lifetime = v.InferOutput<typeof LifetimeSchema>;

/** Times are the server's, in ISO 8601, and only for showing. */
export const JobInfoSchema = v.object({
  id: JobIdSchema,
  name: v.nullable(v.string()),
  /** The name of the key that started it. */
  owner: v.string(),
  session: v.string(),
  command: v.string(),
  state: JobStateSchema,
  background: v.boolean(),
  terminal: v.boolean(),
  input: v.boolean(),
  killDisabled: v.boolean(),
  submittedAt: v.string(),
  /** When it joins the queue, if not at once. */
  dueAt: v.nullable(v.string()),
  startedAt: v.nullable(v.string()),
  endedAt: v.nullable(v.string()),
  /** Only for a Slurm job, from its submission on. `reason` is why it is pending. Each is null until Slurm has said. */
  slurm: v.optional(v.object({ job: v.nullable(v.string()), reason: v.nullable(v.string()) })),
  /** The container and each cap, with what enforces it. */
  enforcement: v.array(v.string()),
  ending: v.nullable(EndingSchema),
});
export type JobInfo = v.InferOutput<typeof JobInfoSchema>;

/** What a queued job waits for, if that is Slurm: `Slurm job 12: Resources`. */
export function slurmWait({ state, slurm }: JobInfo): string | undefined {
  if (state !== 'queued' || !slurm?.job) return undefined;
  return `Slurm job ${slurm.job}${slurm.reason ? `: ${slurm.reason}` : ''}`;
}

const SessionInfoSchema = v.object({
  id: v.string(),
  owner: v.string(),
  user: v.string(),
  host: v.string(),
  connectedAt: v.string(),
  commands: v.number(),
});
export type SessionInfo = v.InferOutput<typeof SessionInfoSchema>;

/** Of a command, as lists show it. */
const LONGEST_COMMAND_TEXT = 1000;

interface JobLabels extends Pick<JobInfo, 'id' | 'session' | 'owner'> {
  name?: string;
  /** What lists show in place of the command. */
  title?: string;
}

export function newJobInfo(spec: JobSpec, { id, session, owner, name, title }: JobLabels): JobInfo {
  return {
    id,
    name: name ?? null,
    owner,
    session,
    command: (title ?? commandText(spec.command)).slice(0, LONGEST_COMMAND_TEXT),
    state: 'queued',
    background: false,
    terminal: spec.terminal !== undefined,
    input: spec.input ?? false,
    killDisabled: spec.killDisabled ?? false,
    submittedAt: new Date().toISOString(),
    dueAt: null,
    startedAt: null,
    endedAt: null,
    enforcement: [],
    ending: null,
  };
}

const WelcomeSchema = v.object({
  version: v.string(),
  host: v.string(),
  /** The folder that the session starts in. */
  cwd: v.string(),
  /** What every user should be told, such as that commands get no container. */
  warnings: v.array(v.string()),
  /** What the server knows this client's key as. */
  name: v.string(),
  role: v.string(),
});
export type Welcome = v.InferOutput<typeof WelcomeSchema>;

/** Bytes of output that a job may be ahead of its client's acknowledgements. */
const WindowSchema = v.pipe(v.number(), v.integer(), v.minValue(4096), v.maxValue(64 * 2 ** 20));

const offset = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

/** `complete`: it has its last record. `broken`: it will get no more. */
export const LogStateSchema = v.picklist(['none', 'open', 'complete', 'broken']);
export type LogState = v.InferOutput<typeof LogStateSchema>;

/** A place in a job's output, and a chunk from which to read up to it. */
const OutputPlaceSchema = v.object({ offset, chunk: offset });
export type OutputPlace = v.InferOutput<typeof OutputPlaceSchema>;

/** The escape codes that draw a terminal job's screen as it was at that place. */
export const ScreenSchema = v.object({ ...OutputPlaceSchema.entries, codes: v.string() });
export type Screen = v.InferOutput<typeof ScreenSchema>;

const FoundJobSchema = v.object({ info: JobInfoSchema, key: JobKeySchema, log: LogStateSchema });
export type FoundJob = v.InferOutput<typeof FoundJobSchema>;

/** Of a job that runs. A figure is null where nothing measures it. */
export const UsageSchema = v.object({
  cpuSeconds: v.nullable(v.number()),
  memoryBytes: v.nullable(v.number()),
  memoryCap: v.number(),
});
export type Usage = v.InferOutput<typeof UsageSchema>;

const port = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(65_535));
const nothing = v.object({});

/** Everything that a client can ask, with the shape of its answer. Asking again after a reconnection is harmless. */
export const REQUESTS = {
  hello: {
    params: v.object({ version: label, session: SessionNameSchema, user: label, host: label }),
    result: WelcomeSchema,
  },
  ping: { params: nothing, result: nothing },
  run: {
    params: v.strictObject({
      job: JobIdSchema,
      key: JobKeySchema,
      spec: JobSpecSchema,
      lifetime: LifetimeSchema,
      name: v.optional(label),
      /** A delay and not a time, since the two hosts' clocks may differ. */
      delaySeconds: v.optional(v.pipe(v.number(), v.minValue(0), v.maxValue(1e9))),
      /** Without it, the session does not follow the job. */
      window: v.optional(WindowSchema),
    }),
    result: nothing,
  },
  /** Follows a job whose output has been shown up to `shown`. Without a window, it neither steers nor slows the job. */
  attach: {
    params: v.object({ job: JobIdSchema, window: v.optional(WindowSchema), shown: offset, sent: v.optional(offset) }),
    result: nothing,
  },
  /** `job` is an id, the start of one, or a name. */
  find: { params: v.object({ job: label }), result: FoundJobSchema },
  /** Resizes a terminal job, and gives its screen. */
  screen: {
    params: v.object({ job: JobIdSchema, size: TerminalSizeSchema }),
    result: v.object({ screen: v.nullable(ScreenSchema) }),
  },
  /** SIGTERM, and SIGKILL after the grace. */
  stop: {
    params: v.object({ job: JobIdSchema, graceSeconds: v.pipe(v.number(), v.minValue(0), v.maxValue(86_400)) }),
    result: nothing,
  },
  remove: { params: v.object({ job: JobIdSchema }), result: nothing },
  adjust: {
    params: v.object({ line: TextSchema, place: PlaceSchema }),
    result: v.object({ status: v.number(), output: v.string(), errors: v.string(), place: PlaceSchema }),
  },
  complete: {
    params: v.object({ prefix: TextSchema, place: PlaceSchema }),
    result: v.object({ paths: v.array(v.string()) }),
  },
  sessions: { params: nothing, result: v.object({ sessions: v.array(SessionInfoSchema) }) },
  jobs: {
    /** `background` is this session's; `kept` is every session's that ran in the background. */
    params: v.object({ which: v.picklist(['active', 'background', 'kept', 'all']), from: v.optional(offset) }),
    /** With `next`, there are more: ask again from there. */
    result: v.object({ jobs: v.array(JobInfoSchema), next: v.optional(offset) }),
  },
  overview: {
    params: nothing,
    result: v.object({
      running: v.number(),
      queued: v.number(),
      jobs: v.array(v.object({ info: JobInfoSchema, usage: v.nullable(UsageSchema) })),
    }),
  },
  /** Asks whether a port may be forwarded, before listening for it. */
  forward: { params: v.object({ port }), result: nothing },
  /** Connects to a port of the server's loopback. The client chooses the number that the tunnel's messages carry. */
  tunnel: { params: v.object({ tunnel: offset, port }), result: nothing },
  'workflow-check': {
    params: v.object({ steps: StepsSchema }),
    result: v.object({ objections: v.array(ObjectionSchema) }),
  },
  /** The uploads go in order, before the run. */
  'workflow-upload': { params: v.object({ workflow: JobIdSchema, offset, base64: v.string() }), result: nothing },
  'workflow-run': { params: v.object({ workflow: JobIdSchema, name: label, steps: StepsSchema }), result: nothing },
  /** With the cursor of an earlier answer, only the steps that have changed since. */
  'workflow-status': {
    params: v.object({ workflow: label, cursor: v.optional(label) }),
    result: v.object({ info: WorkflowInfoSchema, steps: v.array(StepStatusSchema), cursor: v.string() }),
  },
  'workflow-stop': { params: v.object({ workflow: label }), result: nothing },
  workflows: { params: nothing, result: v.object({ workflows: v.array(WorkflowInfoSchema) }) },
  shutdown: { params: nothing, result: nothing },
} as const;

export type Method = keyof typeof REQUESTS;
export type Params<M extends Method> = v.InferOutput<(typeof REQUESTS)[M]['params']>;
export type Result<M extends Method> = v.InferOutput<(typeof REQUESTS)[M]['result']>;
