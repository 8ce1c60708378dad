import { KeyFlags } from './key-flags.js';
import { ALTERNATE_SCREENS, type Mode, MODES, SCROLLING_REGION } from './mode-table.js';

/** Of the commands that a string terminator ends, only those in the table are read: colours of the cursor, and links. */
const SEQUENCE = /\x1b(\[[0-?]*[ -/]*[@-~]|\](?:8|12|112)(?:;[^\x07\x1b]{0,2048})?(?:\x07|\x1b\\)|\(.|[=>78c])/g;
const UNFINISHED = /\x1b(?:\[[ -?]{0,64}|\][^\x07\x1b]{0,2052}\x1b?|\()?$/;
const LONGEST_UNFINISHED = 2060;
/** Only a sequence that ends in one of these can be in the table. Most of a screen's are cursor movements. */
const MODE_ENDING = /[hlmqr=>\x07\\]$|^\(/;
/** xterm keeps this many saved titles. */
const MOST_TITLES = 10;

const codesOf = (sequences: string[]): string => sequences.map((sequence) => `\x1b${sequence}`).join('');

/** Follows a program's output, and knows which modes of mode-table.ts it has left changed. */
export class ModeTracker {
  /** The sequence that last set each, with the latest last. */
  readonly #changed = new Map<Mode, string>();
  #keys = { main: new KeyFlags(), alternate: new KeyFlags() };
  #savedTitles = 0;
  #unfinished = '';

  /** `onSequence` gets each escape sequence, without its ESC. */
  constructor(private readonly onSequence?: (sequence: string) => void) {}

  get onAlternateScreen(): boolean {
    return ALTERNATE_SCREENS.some((mode) => this.isChanged(mode));
  }

  isChanged(mode: Mode): boolean {
    return this.#changed.has(mode);
  }

  follow(data: Buffer): void {
    if (!this.#unfinished && !data.includes(0x1b)) return;
    const text = this.#unfinished + data.toString('latin1');
    let end = 0;
    for (const { 0: whole, 1: sequence = '', index } of text.matchAll(SEQUENCE)) {
      this.onSequence?.(sequence);
      this.#note(sequence);
      end = index + whole.length;
    }
    this.#unfinished = UNFINISHED.exec(text.slice(Math.max(end, text.length - LONGEST_UNFINISHED)))?.[0] ?? '';
  }

  /** The codes that set everything back. */
  takeUndo(): string {
    const undo = codesOf([
      ...(this.onAlternateScreen ? this.#keys.alternate.undo : []),
      ...MODES.filter((mode) => this.isChanged(mode)).map((mode) => mode.undo),
      ...this.#keys.main.undo,
      ...Array<string>(this.#savedTitles).fill('[23;0t'),
    ]);
    this.#forget();
    this.#unfinished = '';
    return undo;
  }

  /** The codes that set it all again, around those that draw the screen and may enter the alternate one. */
  redo(drawing: string): string {
    const modes = [...this.#changed].flatMap(([mode, sequence]) =>
      mode.isNotRepeated ? [] : mode === SCROLLING_REGION ? ['7', sequence, '8'] : sequence,
    );
    const before = [...Array<string>(this.#savedTitles).fill('[22;0t'), ...this.#keys.main.redo];
    const after = [...(this.onAlternateScreen ? this.#keys.alternate.redo : []), ...modes];
    return codesOf(before) + drawing + codesOf(after);
  }

  #forget(): void {
    this.#changed.clear();
    this.#keys = { main: new KeyFlags(), alternate: new KeyFlags() };
    this.#savedTitles = 0;
  }

  #note(sequence: string): void {
    const [, numbers, state] = /^\[\?([\d;]+)([hl])$/.exec(sequence) ?? [];
    if (numbers) for (const number of numbers.split(';')) this.#noteMode(`[?${Number(number)}${state}`);
    else if (sequence === 'c') this.#forget();
    else if (sequence.endsWith('u')) this.#keys[this.onAlternateScreen ? 'alternate' : 'main'].follow(sequence);
    else if (/^\[22(?:;[02])*t$/.test(sequence)) this.#savedTitles = Math.min(this.#savedTitles + 1, MOST_TITLES);
    else if (/^\[23(?:;[02])*t$/.test(sequence)) this.#savedTitles = Math.max(this.#savedTitles - 1, 0);
    else if (MODE_ENDING.test(sequence)) this.#noteMode(sequence);
  }

  #noteMode(sequence: string): void {
    const mode = MODES.find(({ change }) => change.test(sequence));
    if (!mode) return;
    this.#changed.delete(mode);
    if (sequence !== mode.undo && !mode.off?.test(sequence)) this.#changed.set(mode, sequence);
  }
}
