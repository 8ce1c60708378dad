import { printable } from '../../protocol/printable.js';
import type { Call } from './table-command.js';

export interface Listing<Item> {
  /** Exactly what `--json` prints, which has to keep working. */
  items: Item[];
  /** Each heading with its cell. On a narrow screen the last column gives way. */
  columns: Record<string, (item: Item) => string>;
  /** Said when there are no items. */
  none: string;
}

export function printJson({ shell }: Pick<Call, 'shell'>, value: unknown): Promise<void> {
  // JSON escapes only some of the characters that a terminal acts on.
  return shell.front.write('stdout', `${printable(JSON.stringify(value))}\n`);
}

export function printValue(call: Call, name: string, value: string): Promise<void> {
  if (call.options.has('json')) return printJson(call, { [name]: value });
  return call.shell.front.write('stdout', `${printable(value)}\n`);
}

export async function printListing<Item>(call: Call, { items, columns, none }: Listing<Item>): Promise<void> {
  if (call.options.has('json')) return printJson(call, items);
  const { front } = call.shell;
  if (items.length === 0) return front.say(none);
  const cells = items.map((item) => Object.values(columns).map((cell) => printable(cell(item))));
  const { alignColumns } = await import('../views/columns.js');
  const lines = alignColumns([Object.keys(columns), ...cells]);
  const drawn = process.stdout.isTTY
    ? (await import('../views/index.js')).drawTable(lines, process.stdout.columns || 80)
    : lines;
  return front.write('stdout', `${drawn.join('\n')}\n`);
}
