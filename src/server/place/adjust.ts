import { shellWord, type JobSpec, type Place } from '../../protocol/job/spec.js';
import type { Params, Result } from '../../protocol/messages/requests.js';
import { newId } from '../../protocol/share/layout.js';
import type { Ask, Captured } from './capture.js';

/** Set by the shell itself. */
const NOT_THE_USERS = new Set(['_', 'PWD', 'SHLVL']);

/** Has the shell run a `cd`, `export` or `unset`, and reports what that changed. */
export async function adjust(ask: Ask, { line, place }: Params<'adjust'>): Promise<Result<'adjust'>> {
  const mark = newId();
  const report = `printf '%s%s\\0' ${mark} "$PWD"; /usr/bin/env -0; printf %s ${mark}`;
  const command: JobSpec['command'] = {
    kind: 'line',
    line: `${report}; eval ${shellWord(line)}; set -- $?; ${report}; exit $1`,
  };
  // A session whose folder was removed must still be able to leave it.
  const captured: Captured = await ask({ command, ...place }).catch(() => ask({ command, env: place.env }));
  const [, before = '', output = '', after] = captured.stdout.split(mark);
  const errors = captured.stderr.replace(/^\S*sh: (?:eval: )?(?:line )?\d+: /gm, '');
  if (after === undefined) return { status: captured.status || 1, output, errors, place };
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

function changedPlace(place: Place, before: Report, after: Report, moved: boolean): Place {
  const env = { ...place.env };
  for (const name of before.env.keys()) if (!after.env.has(name)) env[name] = null;
  for (const [name, value] of after.env) if (before.env.get(name) !== value) env[name] = value;
  return { cwd: moved ? after.cwd : place.cwd, env };
}
