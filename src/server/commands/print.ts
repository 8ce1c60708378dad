import { printable } from '../../protocol/printable.js';

/** Prints each line that is not `false`. */
export function printLines(...lines: (string | false)[]): void {
  for (const line of lines) if (line !== false) process.stdout.write(`${printable(line)}\n`);
}

export function printJson(value: unknown): void {
  printLines(JSON.stringify(value));
}

/** For cells in ASCII, but for the last of each row. */
export function printTable(rows: string[][]): void {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  printLines(
    ...rows.map((row) =>
      row
        .map((cell, column) => cell.padEnd(width(column)))
        .join('  ')
        .trimEnd(),
    ),
  );
}
