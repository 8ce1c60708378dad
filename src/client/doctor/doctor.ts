import { FakeCmdError } from '../../protocol/errors.js';
import { printable } from '../../protocol/printable.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import { printJson } from '../commands/print.js';
import type { Call } from '../commands/table-command.js';
import { Interrupted } from '../shell/failures.js';
import type { Shell } from '../shell/shell.js';
import { checkFilesystem, checkPermissions, checkServer, type Finding } from './checks.js';

async function examine(shell: Shell): Promise<Finding[]> {
  const { dir } = shell.target;
  const findings: Finding[] = [];
  let check = 'folder';
  try {
    const share = await shell.wait(openShare(dir));
    findings.push(
      ...(
        await shell.wait(Promise.all([checkFilesystem(share), checkPermissions(share)]).finally(() => share.close()))
      ).flat(),
    );
    check = 'server';
    findings.push(...(await shell.wait(checkServer(await shell.connect()))));
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    const [detail = '', ...advice] = (error instanceof FakeCmdError ? error : shareFailure(dir, error)).message.split(
      '\n',
    );
    findings.push({ check, verdict: 'problem', detail, advice: advice.join(' ') || null });
  }
  return findings;
}

/** The status is 1 if something keeps commands from running. */
export async function doctor(call: Call): Promise<number> {
  const findings = await examine(call.shell);
  const lines = findings.flatMap(({ check, verdict, detail, advice }) => [
    `${verdict.padEnd(8)} ${check.padEnd(12)} ${printable(detail)}\n`,
    advice ? `${' '.repeat(22)}${printable(advice)}\n` : '',
  ]);
  await (call.options.has('json') ? printJson(call, findings) : call.shell.front.write('stdout', lines.join('')));
  return Number(findings.some(({ verdict }) => verdict === 'problem'));
}
