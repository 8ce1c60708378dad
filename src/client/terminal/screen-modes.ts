import { INSERT, LINE_DRAWING } from '../../common/terminal/mode-table.js';
import { ModeTracker } from '../../common/terminal/mode-tracker.js';
import { Pen } from './pen.js';

/**
 * Tracks the modes that output sets, so that they can be reset after a program that could not, such as a killed vim.
 */
export class ScreenModes extends ModeTracker {
  readonly #pen: Pen;

  constructor() {
    const pen = new Pen();
    super((sequence) => pen.follow(sequence));
    this.#pen = pen;
  }

  /** The codes that set the present colours. Undefined in insert mode or with line-drawing characters, which alter text. */
  get pen(): string | undefined {
    return this.isChanged(INSERT) || this.isChanged(LINE_DRAWING) ? undefined : this.#pen.codes;
  }
}
