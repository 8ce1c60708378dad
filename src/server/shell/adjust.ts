// The `adjust` request: a lone `cd`, `export` or `unset` of a client that has no live shell, or knows of none. It waits in no queue, Slurm's included.
import { dirname } from 'node:path';
import { scan } from '../../common/shell/syntax.js';
import type { Params, Result } from '../../protocol/messages/requests.js';
import { type CwdAndEnv, type JobSpec, shellWord } from '../../protocol/messages/spec.js';
import { newId } from '../../protocol/share/layout.js';
import type { Ask, Captured } from './capture.js';

/** The name of the builtin, if the line is a lone `cd`, `export` or `unset`. Its values are not listed, and it need not queue. */
export function loneBuiltin(line: string): { name: string; runsCommand: boolean } | undefined {
  const name = /^\s*(cd|export|unset)(?!\S)/.exec(line)?.[1];
  const tokens = name ? scan(line).tokens : [];
  if (!name || tokens.some(({ kind }) => kind === 'separator')) return undefined;
  return { name, runsCommand: tokens.some((token) => token.runsCommand) };
}

/** A `cd` that does not need the present folder, or `cd ..` as it would be typed anywhere. */
export function fromAnywhere(line: string, cwd: string): string | undefined {
  if (/^\s*cd(\s*$|\s+["']?[-/~$])/.test(line)) return line;
  const up = /^\s*cd\s+\.\.(?=\/|\s*$)/;
  return up.test(line) ? line.replace(up, () => `cd ${shellWord(dirname(cwd))}`) : undefined;
}

export async function adjustState(
  ask: Ask,
  line: string,
  place: CwdAndEnv,
  session: Pick<JobSpec, 'shellState' | 'interactive'>,
): Promise<Result<'adjust'>> {
  async function run(text: string, from: CwdAndEnv): Promise<Result<'adjust'>> {
    const { status, stdout, stderr, hint } = await ask({ command: { kind: 'line', line: text }, ...from, ...session });
    return { status, output: stdout, errors: hint ? `${stderr}${hint}\n` : stderr, place: status === 0 ? from : place };
  }
  // A session whose folder was removed must still be able to leave it.
  return run(line, place).catch((error: unknown) => {
    const other = place.cwd && fromAnywhere(line, place.cwd);
    if (!other) throw error;
    return run(other, {});
  });
}

/** Set by the shell itself. */
const NOT_THE_USERS = new Set(['_', 'PWD', 'SHLVL']);

/**
 * For a client that sends no shell state: runs the line between two listings of the folder and variables, and compares
 * them.
 */
export async function adjust(ask: Ask, { line, place }: Params<'adjust'>): Promise<Result<'adjust'>> {
  const mark = newId();
  const report = `printf '%s%s\\0' ${mark} "$PWD"; /usr/bin/env -0 && printf %s ${mark}`;
  const command: JobSpec['command'] = {
    kind: 'line',
    line: `${report}; eval ${shellWord(line)}; set -- $?; ${report}; exit $1`,
  };
  // A session whose folder was removed must still be able to leave it.
  const captured: Captured = await ask({ command, ...place }).catch(() => ask({ command, env: place.env }));
  const [, before = '', output = '', after, rest] = captured.stdout.split(mark);
  const errors =
    captured.stderr.replace(/^\S*sh: (?:eval: )?(?:line )?\d+: /gm, '') + (captured.hint ? `${captured.hint}\n` : '');
  // Without the last mark the report is cut short, as when a variable is too large for any program to start.
  if (after === undefined || rest === undefined) return { status: captured.status || 1, output, errors, place };
  const moved = /^\s*cd\b/.test(line) && captured.status === 0;
  return {
    status: captured.status,
    output,
    errors,
    place: changedPlace(place, parseReport(before), parseReport(after), moved),
  };
}

interface Report {
  cwd: string;
  env: Map<string, string>;
}

function parseReport(text: string): Report {
  const [cwd = '', ...entries] = text.split('\0');
  const env = new Map<string, string>();
  for (const entry of entries) {
    const name = /^([A-Za-z_]\w*)=/.exec(entry)?.[1];
    if (name && !NOT_THE_USERS.has(name)) env.set(name, entry.slice(name.length + 1));
  }
  return { cwd, env };
}

function changedPlace(place: CwdAndEnv, before: Report, after: Report, moved: boolean): CwdAndEnv {
  const env = { ...place.env };
  for (const name of before.env.keys()) if (!after.env.has(name)) env[name] = null;
  for (const [name, value] of after.env) if (before.env.get(name) !== value) env[name] = value;
  return { cwd: moved ? after.cwd : place.cwd, env };
}
