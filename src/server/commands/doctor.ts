import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { resolveSettings, sandboxSettings } from '../config/settings.js';
import { adviceFor } from '../doctor/advice.js';
import { examine, type Finding } from '../doctor/examine.js';
import { printJson, printLines, printTable } from './print.js';
import type { Invocation } from './subcommand.js';

function rowsOf(heading: string, findings: Finding[]): string[][] {
  const rows = findings.map(({ name, works, detail }) => [
    name,
    works === null ? 'untried' : works ? 'yes' : 'no',
    detail,
  ]);
  return [[heading, 'WORKS', 'HOW, OR WHY NOT'], ...rows];
}

/** Fails only if no driver can run a command. */
export async function doctor({ dir, options, flags }: Invocation): Promise<number> {
  const settings = sandboxSettings(await resolveSettings(options), await realpath(dir).catch(() => resolve(dir)));
  const findings = await examine(settings, flags.text('image'));
  const { drivers, limits, whyNoCgroup } = findings;
  const advice = [...(whyNoCgroup ? [`No cgroups: ${whyNoCgroup}.`] : []), ...adviceFor(findings)];
  if (flags.has('json')) printJson({ drivers, limits, advice });
  else {
    printTable([...rowsOf('DRIVER', drivers), [], ...rowsOf('LIMIT', limits)]);
    printLines(advice.length > 0 && '', ...advice.flatMap((text) => text.split('\n')));
  }
  return drivers.some(({ works }) => works) ? 0 : 1;
}
