import * as v from 'valibot';
import { copyText } from '../../common/copy-text.js';
import { printable } from '../../common/printable.js';
import { EndingSchema, JobStateSchema } from './ending.js';
import { NetworkNameSchema } from './networks.js';
import { OUTPUT_REQUESTS, OutputPositionSchema, WindowSchema } from './output-requests.js';
import { SERVER_REQUESTS } from './server-requests.js';
import { SHELL_REQUESTS } from './shell-requests.js';
import {
  ContainerOptionsSchema,
  CountSchema,
  JobIdSchema,
  JobKeySchema,
  JobSpecSchema,
  TerminalSizeSchema,
  TextSchema,
  VariableNameSchema,
  commandText,
  type JobSpec,
} from './spec.js';
import { ObjectionSchema, StepsSchema } from './workflow/definition.js';
import { StepStatusSchema, WorkflowInfoSchema } from './workflow/status.js';
import { FeaturesSchema } from './features.js';

const SessionNameSchema = v.pipe(v.string(), v.minLength(1), v.maxLength(128));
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
  /** The jobs that must succeed before it joins the queue, and those of them that have yet to. */
  after: v.optional(v.array(JobIdSchema)),
  waitsFor: v.optional(v.array(JobIdSchema)),
  /** The folder that it started in, as the server's machine names it. */
  cwd: v.optional(v.string()),
  startedAt: v.nullable(v.string()),
  endedAt: v.nullable(v.string()),
  /** Only for a Slurm job, from its submission on. `reason` is why it is pending. Each is null until Slurm has said. */
  slurm: v.optional(v.object({ job: v.nullable(v.string()), reason: v.nullable(v.string()) })),
  /** It was told to stop while it ran, as by `job stop`. Its state still follows from its exit status. */
  stopped: v.optional(v.boolean()),
  /** Its log is on the server's own disk, so its output can be had only by `relay`. */
  logOnServer: v.optional(v.boolean()),
  /** The container and each limit, with what enforces it. */
  enforcement: v.array(v.string()),
  ending: v.nullable(EndingSchema),
});
export type JobInfo = v.InferOutput<typeof JobInfoSchema>;

/** What a queued job waits for, if that is Slurm: `Slurm job 12: Resources`. */
export function slurmWait({ state, slurm }: JobInfo): string | undefined {
  if (state !== 'queued' || !slurm?.job) return undefined;
  return `Slurm job ${slurm.job}${slurm.reason ? `: ${slurm.reason}` : ''}`;
}

/** How a message names a job: `job 3f9c2e71 (train)`. */
export function jobLabel({ id, name }: Pick<JobInfo, 'id' | 'name'>): string {
  return `job ${id.slice(0, 8)}${name ? ` (${printable(name)})` : ''}`;
}

/** How many jobs one job may wait for. */
export const MOST_AFTER = 256;

const SessionInfoSchema = v.object({
  id: v.string(),
  owner: v.string(),
  user: v.string(),
  host: v.string(),
  connectedAt: v.string(),
  commands: v.number(),
});
export type SessionInfo = v.InferOutput<typeof SessionInfoSchema>;

/** Lists show at most this many characters of a command. */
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
    command: copyText((title ?? commandText(spec.command)).slice(0, LONGEST_COMMAND_TEXT)),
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
  features: FeaturesSchema,
});
export type Welcome = v.InferOutput<typeof WelcomeSchema>;

/** `complete`: it has its last record. `broken`: it will get no more. */
export const LogStateSchema = v.picklist(['none', 'open', 'complete', 'broken']);
export type LogState = v.InferOutput<typeof LogStateSchema>;

export type OutputPosition = v.InferOutput<typeof OutputPositionSchema>;

/** The escape codes that draw a terminal job's screen as it was at that position. */
export const ScreenSchema = v.object({ ...OutputPositionSchema.entries, codes: v.string() });
export type Screen = v.InferOutput<typeof ScreenSchema>;

const FoundJobSchema = v.object({ info: JobInfoSchema, key: JobKeySchema, log: LogStateSchema });
export type FoundJob = v.InferOutput<typeof FoundJobSchema>;

/** What a running job uses. A figure is null where nothing measures it. */
export const UsageSchema = v.object({
  cpuSeconds: v.nullable(v.number()),
  memoryBytes: v.nullable(v.number()),
  memoryCap: v.number(),
});
export type Usage = v.InferOutput<typeof UsageSchema>;

/** As `Usage`, with the time that the job has run, by the server's clock. */
const RunningUsageSchema = v.object({ ...UsageSchema.entries, wallSeconds: v.number() });
export type RunningUsage = v.InferOutput<typeof RunningUsageSchema>;

const port = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(65_535));
const nothing = v.object({});

/** Everything that a client can ask, with the shape of its answer. Each is idempotent, so it can be repeated after a reconnection. */
export const REQUESTS = {
  hello: {
    params: v.object({
      version: label,
      session: SessionNameSchema,
      user: label,
      host: label,
      features: FeaturesSchema,
    }),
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
      /** With the feature `relay`, this replaces the usual window for input. */
      inputWindow: v.optional(WindowSchema),
      /** A detached job starts once all of these have succeeded. */
      after: v.optional(v.pipe(v.array(JobIdSchema), v.maxLength(MOST_AFTER))),
      /** A detached job repeats this one. `spec` then has only `secrets`, and a `command` that is passed over. */
      rerun: v.optional(JobIdSchema),
    }),
    /** `sameName` is an earlier job of this name that has not ended. */
    result: v.object({ sameName: v.optional(JobIdSchema) }),
  },
  /** Follows a job whose output has been shown up to `shown`. Without a window, the session only watches: it can't signal, feed or slow the job. */
  attach: {
    params: v.object({
      job: JobIdSchema,
      window: v.optional(WindowSchema),
      inputWindow: v.optional(WindowSchema),
      shown: CountSchema,
      sent: v.optional(CountSchema),
    }),
    result: nothing,
  },
  /** `job` is an id, the start of one, or a name. */
  find: {
    params: v.object({ job: label, usage: v.optional(v.boolean()), rerun: v.optional(v.boolean()) }),
    /** `usage` is given if asked for and known. `secretNames` answers `rerun`, which fails if the job can't be repeated. */
    result: v.object({
      ...FoundJobSchema.entries,
      usage: v.optional(RunningUsageSchema),
      secretNames: v.optional(v.array(VariableNameSchema)),
    }),
  },
  ...OUTPUT_REQUESTS,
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
  ...SHELL_REQUESTS,
  sessions: { params: nothing, result: v.object({ sessions: v.array(SessionInfoSchema) }) },
  jobs: {
    /** `background` is this session's; `kept` is every session's that ran in the background. */
    params: v.object({ which: v.picklist(['active', 'background', 'kept', 'all']), from: v.optional(CountSchema) }),
    /** With `next`, there are more: ask again from there. */
    result: v.object({ jobs: v.array(JobInfoSchema), next: v.optional(CountSchema) }),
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
  forward: { params: v.object({ port, network: v.optional(NetworkNameSchema) }), result: nothing },
  /** Connects to a port of the server's loopback, or a network's. The client chooses the number that the tunnel's messages carry. */
  tunnel: {
    params: v.object({
      tunnel: CountSchema,
      port,
      network: v.optional(NetworkNameSchema),
      /** Without `network`, the loopback is that of a command with these options. */
      container: v.optional(ContainerOptionsSchema),
    }),
    result: nothing,
  },
  /** As `tunnel`, to a Unix socket that a command with these options could connect to. */
  'socket-tunnel': {
    params: v.object({
      tunnel: CountSchema,
      path: v.pipe(TextSchema, v.startsWith('/', 'it is not an absolute path')),
      container: ContainerOptionsSchema,
    }),
    result: nothing,
  },
  'workflow-check': {
    params: v.object({ steps: StepsSchema }),
    result: v.object({ objections: v.array(ObjectionSchema) }),
  },
  /** The uploads go in order, before the run. */
  'workflow-upload': {
    params: v.object({ workflow: JobIdSchema, offset: CountSchema, base64: v.string() }),
    result: nothing,
  },
  'workflow-run': { params: v.object({ workflow: JobIdSchema, name: label, steps: StepsSchema }), result: nothing },
  /** With the cursor of an earlier answer, only the steps that have changed since. */
  'workflow-status': {
    params: v.object({ workflow: label, cursor: v.optional(label) }),
    result: v.object({ info: WorkflowInfoSchema, steps: v.array(StepStatusSchema), cursor: v.string() }),
  },
  'workflow-stop': { params: v.object({ workflow: label }), result: nothing },
  workflows: { params: nothing, result: v.object({ workflows: v.array(WorkflowInfoSchema) }) },
  ...SERVER_REQUESTS,
} as const;

export type Method = keyof typeof REQUESTS;
export type Params<M extends Method> = v.InferOutput<(typeof REQUESTS)[M]['params']>;
export type Result<M extends Method> = v.InferOutput<(typeof REQUESTS)[M]['result']>;
