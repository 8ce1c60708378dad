// The requests of a session's shell, and of the command `job` within it. They are part of `REQUESTS`.
import * as v from 'valibot';
import { ReportIdSchema, ShellChangesSchema, ShellReportSchema, ShellStateSchema } from './shell-state.js';
import { CountSchema, CwdAndEnvSchema, JobIdSchema, TerminalSchema, TextSchema } from './spec.js';

const profile = v.optional(v.pipe(v.string(), v.maxLength(256)));
/** As in a spec. With it, the request gets the same kind of container as the prompt's lines. */
const interactive = v.optional(v.boolean());
const shellState = v.optional(ShellStateSchema);

export const SHELL_REQUESTS = {
  /** Runs a builtin such as `cd` or `export`, and returns the folder and variables after it. */
  adjust: {
    params: v.object({ line: TextSchema, place: CwdAndEnvSchema, profile, shellState, interactive }),
    result: v.object({
      status: v.number(),
      output: v.string(),
      errors: v.string(),
      place: CwdAndEnvSchema,
      report: v.optional(ShellReportSchema),
    }),
  },
  /** `words` are those of the command before `prefix`. With them and a state, `paths` has whatever bash would offer. */
  complete: {
    params: v.object({
      prefix: TextSchema,
      place: CwdAndEnvSchema,
      profile,
      words: v.optional(v.array(TextSchema)),
      shellState,
      interactive,
    }),
    result: v.object({ paths: v.array(v.string()) }),
  },
  /** As a session begins, or changes its profile. With `check`, it is refused if no command could start in `cwd`. */
  'shell-open': {
    params: v.object({
      profile,
      cwd: v.optional(TextSchema),
      check: v.optional(v.boolean()),
      bashrc: v.boolean(),
      interactive,
      terminal: v.optional(TerminalSchema),
    }),
    result: v.object({
      profile: v.string(),
      keepsState: v.boolean(),
      bashrc: v.optional(
        v.object({ changes: v.optional(ShellChangesSchema), output: v.string(), notice: v.optional(v.string()) }),
      ),
      /** One bash runs the lines. Otherwise each has a container of its own. */
      isLive: v.optional(v.boolean()),
      /** The lines can have a terminal. */
      hasTerminals: v.optional(v.boolean()),
      loginShell: v.optional(v.string()),
    }),
  },
  'shell-report': {
    params: v.object({ report: ReportIdSchema }),
    result: v.object({ report: v.nullable(ShellReportSchema) }),
  },
  /** After a line with the prompt's terminal. It was given the first `received` bytes of its input, and did not read these. */
  'unread-keys': {
    params: v.object({ job: JobIdSchema }),
    result: v.object({ keys: v.nullable(v.object({ base64: v.string(), received: CountSchema })) }),
  },
} as const;

/** The first line that the command `job` sends on the server's socket, as JSON. A session's frames follow. */
export const JobCallerSchema = v.object({
  token: v.string(),
  env: v.unwrap(CwdAndEnvSchema.entries.env),
  umask: v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(0o777)),
});
export type JobCaller = v.InferOutput<typeof JobCallerSchema>;

/** The variable that tells the command `job` its token and the socket, with a colon between. */
export const JOB_VARIABLE = 'FAKE_CMD_JOB';
/** The variable that names the server's Node. */
export const NODE_VARIABLE = 'FAKE_CMD_NODE';
