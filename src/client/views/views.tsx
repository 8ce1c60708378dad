// Ink renders to text here, and the Terminal puts that on the screen. Ink's own renderer would take stdin, draw
// nothing when CI is set, and clear the scrollback for a frame taller than the screen.
import { stripVTControlCharacters } from 'node:util';
import { Box, renderToString, Text } from 'ink';
import type { ReactNode } from 'react';
import stringWidth from 'string-width';
import type { TerminalSize } from '../../protocol/job/spec.js';
import { printable } from '../../protocol/printable.js';
import type { Failure } from '../shell/front.js';
import type { Frame } from '../terminal/live-area.js';
import { packNames } from './columns.js';
import { continuationOf, type EditorView, layOut, visible } from './layout.js';

export { widthOfOutput } from './layout.js';

const MAX_CHOICE_ROWS = 10;

/** One line of text for each node. */
function render(lines: ReactNode[], columns: number): string[] {
  if (lines.length === 0) return [];
  const drawn = renderToString(
    <Box flexDirection="column">
      {lines.map((line, index) => (
        <Box key={index} height={1}>
          <Text wrap="truncate-end">{line}</Text>
        </Box>
      ))}
    </Box>,
    { columns },
  );
  return (process.env['NO_COLOR'] ? stripVTControlCharacters(drawn) : drawn).split('\n');
}

/** Ink drops spaces at the end of a line. */
function padded(text: string, width: number): string {
  return text + ' '.repeat(Math.max(width - stringWidth(text), 0));
}

function Prompt({ text }: { text: string }): ReactNode {
  return (
    <Text bold color="green">
      {text}
    </Text>
  );
}

interface LiveArea {
  editor: EditorView | undefined;
  status: string | undefined;
  indent: number;
  size: TerminalSize;
}

/** The line being edited, with Tab's choices and the status line below it. */
export function drawLiveArea({ editor, status, indent, size }: LiveArea): Frame {
  const choices = packNames(
    (editor?.choices ?? []).map(printable),
    size.columns,
    Math.max(Math.min(MAX_CHOICE_ROWS, size.rows - 3), 1),
  );
  const notes = [...choices, ...(status ? [<Text color="yellow">{status}</Text>] : [])];
  const below = render(notes, size.columns).map((text) => ({ text, width: stringWidth(text) }));
  if (!editor && indent === 0) return { rows: below, indent, cursor: { row: 0, column: 0 } };

  const { rows, cursor } = layOut(editor ?? { prompt: '', text: '', cursor: 0 }, indent, size.columns);
  // The cursor cannot go back above the screen, so only the rows around it are shown.
  const room = Math.max(size.rows - below.length, 1);
  const first = Math.max(cursor.row - room + 1, 0);
  const shown = rows.slice(first, first + room);
  const lines = shown.map(({ prompt, text }) => (
    <>
      <Prompt text={prompt} />
      {text}
    </>
  ));
  const drawn = render(lines, size.columns * 2);
  const above = shown.map(({ prompt, text, width }, index) => ({
    text: padded(drawn[index] ?? '', stringWidth(prompt + text)),
    width,
  }));
  if (first > 0 && above[0]) above[0].text = `\r\x1b[K${above[0].text}`;
  return { rows: [...above, ...below], indent: first > 0 ? 0 : indent, cursor: { ...cursor, row: cursor.row - first } };
}

export function drawKeptLine(prompt: string, text: string): string {
  const [first = '', further = ''] = [visible(prompt), continuationOf(prompt)].map((part) => {
    const width = stringWidth(part);
    return part && padded(render([<Prompt text={part} />], width + 1).join(''), width);
  });
  return first + text.split('\n').map(visible).join(`\n${further}`);
}

export function drawFailure({ status, signal }: Failure): string {
  const text = `[exit ${status}${signal ? `, ${printable(signal)}` : ''}]`;
  return render([<Text color="red">{text}</Text>], 80).join('');
}

/** Aligned lines, the first being the headings, cut to the screen's width. */
export function drawTable([headings, ...lines]: string[], columns: number): string[] {
  return render([<Text bold>{headings}</Text>, ...lines], columns);
}
