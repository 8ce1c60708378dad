import stringWidth from 'string-width';

/** Lines in which the cells of each column start at the same place. */
export function alignColumns(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, stringWidth(cell))));
  const pad = (cell: string, index: number): string => cell + ' '.repeat((widths[index] ?? 0) - stringWidth(cell));
  return rows.map((row) => row.map(pad).join('  ').trimEnd());
}

/** Names in as many columns as fit, reading down. If there are too many, the last line counts the rest. */
export function packNames(names: string[], columns: number, maxLines: number): string[] {
  const widest = names.reduce((most, name) => Math.max(most, stringWidth(name)), 0);
  const across = Math.max(Math.floor(columns / (widest + 2)), 1);
  const shown = names.length > across * maxLines ? names.slice(0, across * (maxLines - 1)) : names;
  const down = Math.ceil(shown.length / across);
  const rows = Array.from({ length: down }, (_row, row) => shown.filter((_name, index) => index % down === row));
  const hidden = names.length - shown.length;
  return [...alignColumns(rows), ...(hidden > 0 ? [`and ${hidden} more`] : [])];
}
