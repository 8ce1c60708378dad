// What `job rerun` needs of a job: its command as the client asked for it, before any policy, and without its secrets.
import * as v from 'valibot';
import type { ShellChanges } from '../../protocol/messages/shell-state.js';
import { type JobSpec, JobSpecSchema } from '../../protocol/messages/spec.js';

export const RecipeSchema = v.object({ format: v.literal(1), spec: JobSpecSchema, secretNames: v.array(v.string()) });
export type Recipe = v.InferOutput<typeof RecipeSchema>;

function without<Value>(record: Record<string, Value>, keys: string[]): Record<string, Value> {
  const unwanted = new Set(keys);
  return Object.fromEntries(Object.entries(record).filter(([key]) => !unwanted.has(key)));
}

/** The caller's shell may have a secret as an ordinary variable too, so that copy goes as well. */
function withoutSecrets({ secrets, ...spec }: JobSpec): JobSpec {
  if (!secrets) return spec;
  const names = Object.keys(secrets);
  const keys = names.map((name) => `variable ${name}`);
  const clean = (changes: ShellChanges | undefined): ShellChanges | undefined =>
    changes && { statements: without(changes.statements, keys), env: without(changes.env, names) };
  const { env, shellState: state } = spec;
  return {
    ...spec,
    env: env && without(env, names),
    shellState: state && { ...state, bashrc: clean(state.bashrc), lines: clean(state.lines) },
  };
}

/** A command that began in the foreground is repeated as `job start` would run it: apart from its session's shell. */
export function recipeOf(asked: JobSpec): Recipe {
  const { terminal: given, shellState: state, jobCommand: _onlyInSessions, ...spec } = withoutSecrets(asked);
  const terminal = given?.prompt ? undefined : given;
  const shellState = state && { bashrc: state.bashrc, lines: state.lines, status: state.status };
  return {
    format: 1,
    spec: { ...spec, terminal, input: terminal && spec.input, shellState },
    secretNames: Object.keys(asked.secrets ?? {}),
  };
}
