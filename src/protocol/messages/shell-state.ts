// The snapshot of a session's shell, from which jobs and a new shell start. The client keeps it, so it survives the server.
import * as v from 'valibot';

const text = v.pipe(v.string(), v.excludes('\0', 'it contains a NUL character'));

/** The limit on the state as JSON. It reaches the shell in its environment, which Linux limits to 2 MiB together with the line. */
export const MAX_STATE_BYTES = 768 * 1024;

/** Changes to a shell that has just started. A later one replaces an earlier one of the same key. */
export const ShellChangesSchema = v.object({
  /** Bash that makes each change, by a key such as `function conda`. Only the server reads these. */
  statements: v.record(text, text),
  /** For programs other than bash: the value of each variable that changed, or null if it is not exported. */
  env: v.record(v.pipe(v.string(), v.regex(/^[A-Za-z_]\w*$/)), v.nullable(text)),
});
export type ShellChanges = v.InferOutput<typeof ShellChangesSchema>;

export const ReportIdSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{32}$/));

/** The prompt shows these, so a change of one is reported before its line's ending. */
export const LABEL_VARIABLES = ['HOME', 'VIRTUAL_ENV', 'VIRTUAL_ENV_PROMPT', 'CONDA_DEFAULT_ENV'] as const;

export const MOST_HISTORY_ENTRIES = 1000;

export const ShellStateSchema = v.strictObject({
  /** What ~/.bashrc did. It is left out where the profile does not show the home. */
  bashrc: v.optional(ShellChangesSchema),
  /** What the lines since then did. */
  lines: v.optional(ShellChangesSchema),
  /** `$?` */
  status: v.optional(v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(255))),
  /** Asks for a report of what this line changes, under an id that the client chose at random. */
  report: v.optional(ReportIdSchema),
  /**
   * Counts the client's own changes to `bashrc` and `lines`. A server that has this version uses its copy, so once it
   * has, the client leaves both out.
   */
  version: v.optional(v.pipe(v.number(), v.safeInteger())),
  /** Replaces the shell's history, oldest first. */
  history: v.optional(v.pipe(v.array(text), v.maxLength(MOST_HISTORY_ENTRIES))),
});
export type ShellState = v.InferOutput<typeof ShellStateSchema>;

export const ShellReportSchema = v.object({
  changes: ShellChangesSchema,
  /** The folder that the line ended in, if it moved. */
  cwd: v.optional(text),
  /** `~` there. */
  home: v.optional(text),
});
export type ShellReport = v.InferOutput<typeof ShellReportSchema>;

export function mergeChanges(earlier?: ShellChanges, later?: ShellChanges): ShellChanges {
  return { statements: { ...earlier?.statements, ...later?.statements }, env: { ...earlier?.env, ...later?.env } };
}

export function stateBytes({ bashrc, lines }: ShellState): number {
  return Buffer.byteLength(JSON.stringify([bashrc, lines]));
}
