import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { resolveSettings, sandboxSettings } from '../../config/settings.js';
import { adviceFor } from './advice.js';
import { examine, type Finding } from './examine.js';
import { examineShare } from './share.js';
import { printJson, printLines, printTable } from '../print.js';
import type { Invocation } from '../table.js';

function rowsOf(heading: string, findings: Finding[]): string[][] {
  const rows = findings.map(({ name, works, detail }) => [
    name,
    works === null ? 'untried' : works ? 'yes' : 'no',
    detail,
  ]);
  return [[heading, 'WORKS', 'HOW, OR WHY NOT'], ...rows];
}

/** Fails only if no driver can run a command, or no server can run on the folder's filesystem. */
export async function doctor({ dir, options, flags }: Invocation<{ image?: string }>): Promise<number> {
  const settings = sandboxSettings(await resolveSettings(options), await realpath(dir).catch(() => resolve(dir)));
  const findings = await examine(settings, flags.image);
  const { drivers, limits, terminals, networks, whyNoCgroup } = findings;
  const { share, speed, advice: shareAdvice } = await examineShare(dir);
  const advice = [...shareAdvice, ...(whyNoCgroup ? [`No cgroups: ${whyNoCgroup}.`] : []), ...adviceFor(findings)];
  const features = networks ? [terminals, networks] : [terminals];
  if (flags.json) printJson({ drivers, limits, terminals, networks, share, speed, advice });
  else {
    printTable([...rowsOf('DRIVER', drivers), [], ...rowsOf('LIMIT', limits), [], ...rowsOf('FEATURE', features)]);
    printLines('');
    printTable(rowsOf('SHARE', share));
    printLines(advice.length > 0 && '', ...advice.flatMap((text) => text.split('\n')));
  }
  return drivers.some(({ works }) => works) ? 0 : 1;
}
