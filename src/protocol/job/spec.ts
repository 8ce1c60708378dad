import * as v from 'valibot';
import { LimitsSchema } from './limits.js';

/** The system takes no NUL in an argument, a path or a variable. */
export const TextSchema = v.pipe(v.string(), v.excludes('\0', 'it contains a NUL character'));
const VariableName = v.pipe(
  v.string(),
  v.regex(/^[A-Za-z_]\w*$/, (issue) => `${issue.received} is not a variable's name`),
);

export const JobIdSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/));

const side = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(2000));
export const TerminalSizeSchema = v.object({ columns: side, rows: side });
export type TerminalSize = v.InferOutput<typeof TerminalSizeSchema>;

export const SignalSchema = v.picklist([
  'SIGINT',
  'SIGTERM',
  'SIGKILL',
  'SIGHUP',
  'SIGQUIT',
  'SIGPIPE',
  'SIGUSR1',
  'SIGUSR2',
]);
export type Signal = v.InferOutput<typeof SignalSchema>;

/** What `cd`, `export` and `unset` change. The client keeps it, so it outlasts any one server. */
export const PlaceSchema = v.object({
  /** Relative to the folder that a session starts in, if not absolute. */
  cwd: v.optional(TextSchema),
  /** Changes to the profile's environment; null unsets. */
  env: v.optional(v.record(VariableName, v.nullable(TextSchema))),
});
export type Place = v.InferOutput<typeof PlaceSchema>;

export const CommandSchema = v.variant('kind', [
  v.strictObject({ kind: v.literal('line'), line: TextSchema, shell: v.optional(TextSchema) }),
  v.strictObject({ kind: v.literal('argv'), argv: v.pipe(v.array(TextSchema), v.minLength(1)) }),
  v.strictObject({ kind: v.literal('login') }),
]);
export type Command = v.InferOutput<typeof CommandSchema>;

/** What to run, and how. Strict, so that isolation unknown to this version is never passed over. */
export const JobSpecSchema = v.strictObject({
  command: CommandSchema,
  ...PlaceSchema.entries,
  /** Variables that are never listed or logged. */
  secrets: v.optional(v.record(VariableName, TextSchema)),
  /** Whether input will be sent. Without it, a command on pipes reads end-of-file. */
  input: v.optional(v.boolean()),
  terminal: v.optional(v.object({ ...TerminalSizeSchema.entries, term: TextSchema, echo: v.boolean() })),
  /** For whoever attaches: every Ctrl-C is one interrupt and no more. */
  killDisabled: v.optional(v.boolean()),
  discardOutput: v.optional(v.boolean()),
  profile: v.optional(TextSchema),
  image: v.optional(TextSchema),
  volumes: v.optional(v.array(TextSchema)),
  gpus: v.optional(TextSchema),
  network: v.optional(v.picklist(['none', 'host'])),
  limits: v.optional(LimitsSchema),
});
export type JobSpec = v.InferOutput<typeof JobSpecSchema>;

export function shellWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** A command as a person would type it. */
export function commandText(command: Command): string {
  if (command.kind === 'argv') return command.argv.map(shellWord).join(' ');
  return command.kind === 'line' ? command.line : '(login shell)';
}
