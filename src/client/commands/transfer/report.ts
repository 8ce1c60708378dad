// What `put` and `get` say when they are done.
import { printable } from '../../../common/printable.js';
import { formatDuration, formatSize } from '../../../common/units.js';
import { printJson } from '../print.js';
import type { Call } from '../table-command.js';
import type { FileInfo } from './entries.js';
import { bytesOf, type Outcome, type TransferOptions } from './transfer.js';

export interface Report extends Outcome {
  resumedBytes: number;
  leftOut: number;
  seconds: number;
}

export const countFiles = ({ copied }: Outcome): number => copied.filter(({ kind }) => kind !== 'folder').length;

/** In the order in which they would be made. A folder's path ends in a slash. */
function plannedChanges({ changes, copied }: Outcome): { action: string; path: string }[] {
  const newFolders = new Set(changes.folders.made);
  const rows = (action: string, infos: FileInfo[]): { action: string; path: string }[] =>
    infos.map(({ path, kind }) => ({ action, path: kind === 'folder' ? `${path}/` : path }));
  return [
    ...rows('delete', changes.remove),
    ...rows('adjust', [...changes.folders.adjusted, ...changes.adjust.map(({ entry }) => entry)]),
    ...rows(
      'copy',
      copied.filter((entry) => entry.kind !== 'folder' || newFolders.has(entry)),
    ),
  ];
}

function summary(report: Report, options: TransferOptions): string {
  const { changes, copied, resumedBytes, seconds } = report;
  const files = countFiles(report);
  const resumed = resumedBytes > 0 ? ` (${formatSize(resumedBytes)} of it earlier)` : '';
  const copy = `${files === 1 ? '1 file' : `${files} files`}, ${formatSize(bytesOf(copied))}${resumed}`;
  return [
    options.dryRun ? `would copy ${copy}` : `copied ${copy}, in ${formatDuration(seconds)}`,
    options.update && `${changes.unchanged} unchanged`,
    options.delete && `${changes.remove.length} ${options.dryRun ? 'to delete' : 'deleted'}`,
  ]
    .filter(Boolean)
    .join('; ');
}

export async function printReport(call: Call, report: Report, options: TransferOptions): Promise<void> {
  const { shell } = call;
  const { changes, copied, resumedBytes, leftOut } = report;
  if (call.options.json)
    return printJson(call, {
      files: countFiles(report),
      bytes: bytesOf(copied),
      resumedBytes,
      leftOut,
      ...(options.update && { unchanged: changes.unchanged }),
      ...(options.delete && { deleted: changes.remove.length }),
      ...(options.dryRun && { changes: plannedChanges(report) }),
    });
  if (options.dryRun) {
    const lines = plannedChanges(report).map(({ action, path }) => `${action.padEnd(6)} ${printable(path)}\n`);
    await shell.io.write('stdout', lines.join(''));
  }
  if (shell.isInteractive) shell.io.say(summary(report, options));
}
