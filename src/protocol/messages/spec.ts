import * as v from 'valibot';
import { showRawBytes } from '../../common/raw-bytes.js';
import { LimitsSchema } from './limits.js';
import { NetworkSchema } from './networks.js';
import { ShellStateSchema } from './shell-state.js';
import { TerminalModesSchema } from './terminal-modes.js';
import { recogniseTransfer } from './transfer-script.js';

/** The system takes no NUL in an argument, a path or a variable. */
export const TextSchema = v.pipe(v.string(), v.excludes('\0', 'it contains a NUL character'));
export const VariableNameSchema = v.pipe(
  v.string(),
  v.regex(/^[A-Za-z_]\w*$/, (issue) => `${issue.received} is not a variable's name`),
);

/** `v.record` would silently drop a variable named `prototype`, `constructor` or `__proto__`. */
function variables<Value>(value: v.GenericSchema<Value>): v.GenericSchema<Record<string, Value>> {
  return v.pipe(
    v.custom<Record<string, Value>>(
      (input) => typeof input === 'object' && input !== null && !Array.isArray(input),
      'expected variables by name',
    ),
    v.transform((record) => new Map(Object.entries(record))),
    v.map(VariableNameSchema, value),
    v.transform((map) => Object.fromEntries(map)),
  );
}

export const CountSchema = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const JobKeySchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));
export const JobIdSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/));

/** A terminal's columns, and its rows. */
export const MOST_CELLS = 2000;
const cells = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(MOST_CELLS));
export const TerminalSizeSchema = v.object({ columns: cells, rows: cells });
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

/** What `cd`, `export` and `unset` change. The client keeps it, so it survives a restart of the server. Its field is `place`. */
export const CwdAndEnvSchema = v.object({
  /** Relative to the folder that a session starts in, if not absolute. */
  cwd: v.optional(TextSchema),
  /** Changes to the profile's environment; null unsets. */
  env: v.optional(variables(v.nullable(TextSchema))),
});
export type CwdAndEnv = v.InferOutput<typeof CwdAndEnvSchema>;

export const CommandSchema = v.variant('kind', [
  v.strictObject({ kind: v.literal('line'), line: TextSchema, shell: v.optional(TextSchema) }),
  v.strictObject({ kind: v.literal('argv'), argv: v.pipe(v.array(TextSchema), v.minLength(1)) }),
  v.strictObject({ kind: v.literal('login') }),
]);
export type Command = v.InferOutput<typeof CommandSchema>;

export const TerminalSchema = v.object({
  ...TerminalSizeSchema.entries,
  term: TextSchema,
  echo: v.boolean(),
  modes: v.optional(TerminalModesSchema),
  /** It is for a plain line of the prompt: the session's shell has it, and the server turns Ctrl-C into signals. */
  prompt: v.optional(v.boolean()),
});

/** What to run, and how. Strict, so that isolation unknown to this version is refused, not ignored. */
export const JobSpecSchema = v.strictObject({
  command: CommandSchema,
  ...CwdAndEnvSchema.entries,
  /** Variables that are never listed or logged. */
  secrets: v.optional(variables(TextSchema)),
  /** Whether input will be sent. Without it, a command on pipes reads end-of-file. */
  input: v.optional(v.boolean()),
  terminal: v.optional(TerminalSchema),
  /** For whoever attaches: every Ctrl-C is one interrupt and no more. */
  killDisabled: v.optional(v.boolean()),
  discardOutput: v.optional(v.boolean()),
  profile: v.optional(TextSchema),
  image: v.optional(TextSchema),
  volumes: v.optional(v.array(TextSchema)),
  gpus: v.optional(TextSchema),
  network: v.optional(NetworkSchema),
  pid: v.optional(v.picklist(['host', 'private'])),
  /** It was typed at the prompt, or is the login shell, and so sees the machine's processes if its profile allows. */
  interactive: v.optional(v.boolean()),
  shellState: v.optional(ShellStateSchema),
  /** It has the command `job`, where its profile allows. So has any login shell, and any line that reports its state. */
  jobCommand: v.optional(v.boolean()),
  /** It starts as under sshd, where its profile allows: in the home folder, by the login shell, with `SSH_CONNECTION`. */
  likeSshd: v.optional(v.boolean()),
  limits: v.optional(LimitsSchema),
});
export type JobSpec = v.InferOutput<typeof JobSpecSchema>;

/** The options that decide which files and which loopback a command has. */
export const ContainerOptionsSchema = v.pick(JobSpecSchema, ['cwd', 'profile', 'image', 'volumes', 'network']);
export type ContainerOptions = v.InferOutput<typeof ContainerOptionsSchema>;

export function shellWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function argvText(argv: string[]): string {
  const known = recogniseTransfer(argv);
  return (known ? [`(${known.name})`, ...known.args.map(shellWord)] : argv.map(shellWord)).join(' ');
}

/** A command as a person would type it. A transfer is shown by its name. */
export function commandText(command: Command): string {
  if (command.kind === 'argv') return showRawBytes(argvText(command.argv));
  return command.kind === 'line' ? showRawBytes(command.line) : '(login shell)';
}
