/** Rows that fit the screen, and where the cursor belongs among them. */
export interface Frame {
  rows: { text: string; width: number }[];
  cursor: { row: number; column: number };
  /** The column that the first row starts in. What is left of it is a command's output. */
  indent: number;
}

function move(count: number, direction: 'A' | 'B' | 'C'): string {
  return count > 0 ? `\x1b[${count}${direction}` : '';
}

/** The codes that draw a frame where the output ends. */
export function drawFrame({ rows, cursor }: Frame): string {
  const text = rows.map((row) => row.text).join('\r\n');
  return `${text}\r${move(rows.length - 1 - cursor.row, 'A')}${move(cursor.column, 'C')}`;
}

/** The codes that remove it and put the cursor back. A screen that has since narrowed will have wrapped its rows. */
export function eraseFrame({ rows, cursor, indent }: Frame, columns: number): string {
  const heights = rows.map(({ width }) => Math.max(Math.ceil(width / columns), 1));
  const above = heights.slice(0, cursor.row).reduce((sum, height) => sum + height, Math.floor(cursor.column / columns));
  // The first row is erased apart, since tmux copies the screen to its history at an erase from the top left corner.
  const below = heights.length > 1 || heights[0] !== 1 ? '\x1b[B\x1b[J\x1b[A' : '';
  return `\r${move(above, 'A')}${below}${move(indent, 'C')}\x1b[K`;
}
