import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { printable } from '../../protocol/printable.js';
import { resolveSettings, sandboxSettings } from '../config/settings.js';
import { adviceFor } from '../doctor/advice.js';
import { examine, type Finding } from '../doctor/examine.js';
import type { Invocation } from './subcommand.js';

function table(heading: string, findings: Finding[]): string {
  const row = (name: string, works: string, detail: string): string => `${name.padEnd(14)}${works.padEnd(9)}${detail}`;
  const rows = findings.map(({ name, works, detail }) =>
    row(name, works === null ? 'untried' : works ? 'yes' : 'no', printable(detail)),
  );
  return [row(heading, 'WORKS', 'HOW, OR WHY NOT'), ...rows].join('\n');
}

/** Fails only if no driver can run a command. */
export async function doctor({ dir, options, flags }: Invocation): Promise<number> {
  const settings = sandboxSettings(await resolveSettings(options), await realpath(dir).catch(() => resolve(dir)));
  const findings = await examine(settings, typeof flags['image'] === 'string' ? flags['image'] : undefined);
  const { drivers, limits, whyNoCgroup } = findings;
  const advice = adviceFor(findings);
  const notes = [...(whyNoCgroup ? [`No cgroups: ${printable(whyNoCgroup)}.`] : []), ...advice].join('\n');
  const text = flags['json']
    ? JSON.stringify({ drivers, limits, advice }, null, 2)
    : [table('DRIVER', drivers), table('LIMIT', limits), notes].join('\n\n').trimEnd();
  process.stdout.write(`${text}\n`);
  return drivers.some(({ works }) => works) ? 0 : 1;
}
