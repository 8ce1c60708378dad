import stringWidth from 'string-width';
import { printable } from '../../protocol/printable.js';
import { graphemes } from './graphemes.js';

/** A line being edited. */
export interface EditorView {
  prompt: string;
  text: string;
  /** An index into the text. */
  cursor: number;
  /** What Tab could not choose between. */
  choices?: string[];
}

export interface Row {
  prompt: string;
  text: string;
  /** The column after its last character. */
  width: number;
}

const TAB_WIDTH = 8;

/** What begins each further line of a command. Input for a command, which has no prompt, has none either. */
export function continuationOf(prompt: string): string {
  return prompt ? '> ' : '';
}

/** A line with nothing in it that a terminal would act on. */
export function visible(line: string): string {
  return printable(line.replaceAll('\t', '    '));
}

export function widthOfOutput(text: string): number {
  const [first = '', ...rest] = text.split('\t');
  return rest.reduce((width, part) => width - (width % TAB_WIDTH) + TAB_WIDTH + stringWidth(part), stringWidth(first));
}

/** Without the lines that are too far from the cursor to be on the screen, so that a long paste is quick to edit. */
export function aroundCursor(editor: EditorView, screenRows: number): EditorView {
  const before = editor.text
    .slice(0, editor.cursor)
    .split('\n')
    .slice(-screenRows - 1)
    .join('\n');
  const after = editor.text.slice(editor.cursor).split('\n', screenRows).join('\n');
  return { ...editor, text: before + after, cursor: before.length };
}

/** Breaks a prompt and its text into rows of the screen, and finds the cursor among them. */
export function layOut(
  editor: EditorView,
  indent: number,
  columns: number,
): { rows: Row[]; cursor: { row: number; column: number } } {
  let row: Row = { prompt: '', text: '', width: indent };
  const rows = [row];
  const breakRow = (): void => void rows.push((row = { prompt: '', text: '', width: 0 }));
  const put = (part: 'prompt' | 'text', text: string): void => {
    for (const char of graphemes(visible(text))) {
      const width = char.length === 1 && char <= '~' ? 1 : stringWidth(char);
      if (row.width + width > columns) breakRow();
      row[part] += char;
      row.width += width;
    }
  };
  const putLines = (text: string): void => {
    text.split('\n').forEach((line, index) => {
      if (index > 0) {
        breakRow();
        put('prompt', continuationOf(editor.prompt));
      }
      put('text', line);
    });
  };
  put('prompt', editor.prompt);
  putLines(editor.text.slice(0, editor.cursor));
  const after = editor.text.slice(editor.cursor);
  const next = graphemes(after.slice(0, 32))[0] ?? '';
  if (row.width + Math.max(stringWidth(next), 1) > columns) breakRow();
  const cursor = { row: rows.length - 1, column: row.width };
  putLines(after);
  return { rows, cursor };
}
