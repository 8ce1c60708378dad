import { jsonLine, printable } from '../../common/printable.js';
import type { Call } from './table-command.js';
import type { Columns } from '../../common/table.js';

export interface Listing<Item> {
  /** Exactly what `--json` prints, so the fields are a public interface. */
  items: Item[];
  /** On a narrow screen, the last column is cut. */
  columns: Columns<Item>;
  /** Said when there are no items. */
  none: string;
}

export function printJson({ shell }: Pick<Call, 'shell'>, value: unknown): Promise<void> {
  return shell.io.write('stdout', jsonLine(value));
}

export function printValue(call: Call, name: string, value: string): Promise<void> {
  if (call.options.json) return printJson(call, { [name]: value });
  return call.shell.io.write('stdout', `${printable(value)}\n`);
}

export async function printListing<Item>(call: Call, { items, columns, none }: Listing<Item>): Promise<void> {
  if (call.options.json) return printJson(call, items);
  const { io } = call.shell;
  if (items.length === 0) return io.say(none);
  const lines = (await import('../../common/table.js')).tableLines(items, columns);
  const drawn =
    process.stdout.isTTY && !io.isCaptured
      ? (await import('../terminal/views/views.js')).drawTable(lines, process.stdout.columns || 80)
      : lines;
  return io.write('stdout', `${drawn.join('\n')}\n`);
}
