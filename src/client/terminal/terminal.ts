import { background } from '../../common/background.js';
import { type Control, type Failure, type UserIo, ownMessage, type Release, type Stream } from './user-io.js';
import type * as Views from './views/views.js';
import type { EditorView } from './views/layout.js';
import { Keyboard } from './keyboard.js';
import { LastLine } from './last-line.js';
import { drawFrame, eraseFrame, type Frame } from './live-area.js';
import type { Display, Predictor } from './prediction/predictor.js';
import { ScreenModes } from './screen-modes.js';
import { setOutputProcessing } from './stty.js';

const [LINE_FEED, RETURN] = [0x0a, 0x0d];

/**
 * The `UserIo` for a person at a terminal. Output passes through as bytes. Below it is the live area, with the line
 * being edited and the status line, which is erased before each write and drawn again after it.
 */
export class Terminal implements UserIo {
  readonly keyboard = new Keyboard();
  readonly #screen = process.stderr.isTTY ? process.stderr : process.stdout;
  readonly #modes = new ScreenModes();
  readonly #lastLine = new LastLine();
  #views: typeof Views | undefined;
  #editor: EditorView | undefined;
  #status: string | undefined;
  #frame: Frame | undefined;
  #predictor: Predictor | undefined;
  /** A remote program controls the screen, so no live area is drawn. */
  #lent = false;
  #quiet = false;
  /** The terminal's driver turns LF into CR LF. Changing that starts a program, so it waits until output needs it. */
  #addsReturns = true;
  #endedInReturn = false;
  #closed = false;

  constructor(private readonly plain: UserIo) {
    this.#screen.on('resize', this.#resized);
    process.on('exit', this.close);
  }

  /** Loads Ink, which a one-shot terminal command can do without. */
  async loadViews(): Promise<void> {
    this.#views ??= await import('./views/views.js');
  }

  write(stream: Stream, data: Buffer | string): Promise<void> {
    if (this.#closed) return Promise.resolve();
    if (!process[stream].isTTY) return this.plain.write(stream, data);
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    this.#send(this.#erase());
    if (this.#lent && this.#addsReturns && this.#hasBareLineFeed(bytes)) this.#setAddsReturns(false);
    this.#predictor?.beforeOutput(bytes);
    const written = this.plain.write(stream, bytes);
    this.#modes.follow(bytes);
    this.#lastLine.follow(bytes);
    this.#repaint();
    return written;
  }

  say(message: string): void {
    if (process.stderr.isTTY && !this.#closed) this.#printLine(ownMessage(message).trimEnd());
    else this.plain.say(message);
  }

  showStatus(status: string | undefined): void {
    if (this.#lent && !this.#quiet && status !== undefined && status !== this.#status) this.say(status);
    this.#status = status;
    if (status !== undefined && !this.#views && !this.#lent) background(this.loadViews().then(this.#repaint));
    this.#repaint();
  }

  showFailure(failure: Failure): void {
    if (this.#views) this.#printLine(this.#views.drawFailure(failure));
  }

  watch(onControl: (control: Control) => void): Release {
    return this.keyboard.listen(() => {
      for (let control; (control = this.keyboard.takeControl());) onControl(control);
    });
  }

  showEditor(editor: EditorView | undefined): void {
    this.#editor = editor;
    this.#repaint();
  }

  /** Leaves an edited line on the screen as ordinary text, which the terminal can wrap anew and copy whole. */
  keepLine(prompt: string, text: string): void {
    this.#editor = undefined;
    this.print(`${this.#views?.drawKeptLine(prompt, text)}\n`);
  }

  /** Writes the client's own text or codes, where the output ends. */
  print(text: string): void {
    const bytes = Buffer.from(this.#lent ? text.replaceAll('\n', '\r\n') : text);
    this.#predictor?.beforeOutput(bytes);
    this.#modes.follow(bytes);
    this.#lastLine.follow(bytes);
    this.#send(this.#erase() + bytes.toString() + this.#draw());
  }

  /** Gives the screen to a remote program, until `restoreScreen`. With `quietly`, no status is printed meanwhile. */
  lendScreen({ quietly = false } = {}): void {
    this.#quiet = quietly;
    this.#send(this.#erase());
    this.#lent = true;
  }

  /** Lets a predictor follow the output, and draw while the screen is lent, until `restoreScreen`. */
  startPrediction(create: (display: Display) => Predictor): Predictor {
    this.#predictor?.close();
    return (this.#predictor = create({
      size: () => this.#size(),
      write: (codes) => this.#send(codes),
      pen: () => (this.#lent ? this.#modes.pen : undefined),
    }));
  }

  restoreScreen(): void {
    this.#predictor?.close();
    this.#predictor = undefined;
    this.print(this.#modes.takeUndo());
    // `print` has tracked the undo codes as changes too. Discard those.
    this.#modes.takeUndo();
    if (!this.#addsReturns) this.#setAddsReturns(true);
    this.#lent = false;
    this.print(this.#lastLine.isEmpty ? '' : '\n');
  }

  readonly close = (): void => {
    if (this.#closed) return;
    if (this.#editor?.prompt) this.keepLine(this.#editor.prompt, this.#editor.text);
    this.#editor = this.#status = undefined;
    this.restoreScreen();
    this.#closed = true;
    this.keyboard.close();
    this.#screen.off('resize', this.#resized);
    process.off('exit', this.close);
  };

  #setAddsReturns(on: boolean): void {
    this.#addsReturns = on;
    setOutputProcessing(on);
  }

  #hasBareLineFeed(bytes: Buffer): boolean {
    const followsReturn = (at: number): boolean => (at === 0 ? this.#endedInReturn : bytes[at - 1] === RETURN);
    let at = bytes.indexOf(LINE_FEED);
    while (at >= 0 && followsReturn(at)) at = bytes.indexOf(LINE_FEED, at + 1);
    if (bytes.length > 0) this.#endedInReturn = bytes.at(-1) === RETURN;
    return at >= 0;
  }

  #printLine(text: string): void {
    this.print(`${this.#lastLine.isEmpty ? '' : '\n'}${text}\n`);
  }

  readonly #repaint = (): void => this.#send(this.#erase() + this.#draw());

  readonly #resized = (): void => {
    this.#predictor?.resized();
    this.#repaint();
  };

  #size(): { columns: number; rows: number } {
    return { columns: this.#screen.columns || 80, rows: this.#screen.rows || 24 };
  }

  #erase(): string {
    const frame = this.#frame;
    this.#frame = undefined;
    return frame ? eraseFrame(frame, this.#screen.columns || 80) : '';
  }

  #draw(): string {
    const [views, editor, status, lastLine] = [this.#views, this.#editor, this.#status, this.#lastLine];
    if (!views || this.#lent || !(editor?.prompt || editor?.text || status)) return '';
    const size = this.#size();
    const indent = views.widthOfOutput(lastLine.beforeCursor) % size.columns;
    // After a lone CR, as from a progress bar, start a new line so as not to draw over the text.
    const fresh = indent === 0 && !lastLine.isEmpty ? '\n' : '';
    lastLine.follow(Buffer.from(fresh));
    this.#frame = views.drawLiveArea({ editor, status, indent, size });
    return fresh + drawFrame(this.#frame);
  }

  #send(codes: string): void {
    if (codes && !this.#closed) this.#screen.write(codes);
  }
}
