import { spawnSync } from 'node:child_process';
import { type Control, type Failure, type Front, ownMessage, type Release, type Stream } from '../shell/front.js';
import type * as Views from '../views/index.js';
import type { EditorView } from '../views/layout.js';
import { Keyboard } from './keyboard.js';
import { LastLine } from './last-line.js';
import { drawFrame, eraseFrame, type Frame } from './live-area.js';
import { Modes } from './modes.js';

/**
 * The front for a person at a terminal. Output goes through as bytes; below it is a live area, with the line being
 * edited and the status line, that is taken away for each write and drawn again after it.
 */
export class Terminal implements Front {
  readonly keyboard = new Keyboard();
  private readonly screen = process.stderr.isTTY ? process.stderr : process.stdout;
  private readonly modes = new Modes();
  private readonly lastLine = new LastLine();
  private views: typeof Views | undefined;
  private editor: EditorView | undefined;
  private status: string | undefined;
  private frame: Frame | undefined;
  /** A remote terminal has the screen, so there is no telling where a live area could go. */
  private lent = false;
  private quiet = false;
  private closed = false;

  constructor(private readonly plain: Front) {
    this.screen.on('resize', this.repaint);
    process.on('exit', this.close);
  }

  /** Loads Ink, which a one-shot terminal command can do without. */
  async loadViews(): Promise<void> {
    this.views ??= await import('../views/index.js');
  }

  write(stream: Stream, data: Buffer | string): Promise<void> {
    if (this.closed) return Promise.resolve();
    if (!process[stream].isTTY) return this.plain.write(stream, data);
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    this.send(this.erase());
    const written = this.plain.write(stream, bytes);
    this.modes.follow(bytes);
    this.lastLine.follow(bytes);
    this.repaint();
    return written;
  }

  say(message: string): void {
    if (process.stderr.isTTY && !this.closed) this.printLine(ownMessage(message).trimEnd());
    else this.plain.say(message);
  }

  showStatus(status: string | undefined): void {
    if (this.lent && !this.quiet && status !== undefined && status !== this.status) this.say(status);
    this.status = status;
    if (status !== undefined && !this.views && !this.lent) void this.loadViews().then(this.repaint);
    this.repaint();
  }

  showFailure(failure: Failure): void {
    if (this.views) this.printLine(this.views.drawFailure(failure));
  }

  watch(onControl: (control: Control) => void): Release {
    return this.keyboard.listen(() => {
      for (let control; (control = this.keyboard.takeControl());) onControl(control);
    });
  }

  showEditor(editor: EditorView | undefined): void {
    this.editor = editor;
    this.repaint();
  }

  /** Leaves an edited line on the screen as ordinary text, which the terminal can wrap anew and copy whole. */
  keepLine(prompt: string, text: string): void {
    this.editor = undefined;
    this.print(`${this.views?.drawKeptLine(prompt, text)}\n`);
  }

  /** Writes the client's own text or codes, where the output ends. */
  print(text: string): void {
    const bytes = Buffer.from(this.lent ? text.replaceAll('\n', '\r\n') : text);
    this.modes.follow(bytes);
    this.lastLine.follow(bytes);
    this.send(this.erase() + bytes.toString() + this.draw());
  }

  /** Gives the screen to a remote terminal, until `tidy`. `quietly` is for a view that shows the status itself. */
  lend({ quietly = false } = {}): void {
    this.quiet = quietly;
    this.send(this.erase());
    this.lent = true;
    this.setOutputProcessing(false);
  }

  tidy(): void {
    this.print(this.modes.takeUndo());
    // Following the undo codes themselves must leave nothing to undo.
    this.modes.takeUndo();
    if (this.lent) this.setOutputProcessing(true);
    this.lent = false;
    this.print(this.lastLine.isEmpty ? '' : '\n');
  }

  readonly close = (): void => {
    if (this.closed) return;
    if (this.editor?.prompt) this.keepLine(this.editor.prompt, this.editor.text);
    this.editor = this.status = undefined;
    this.tidy();
    this.closed = true;
    this.keyboard.close();
    this.screen.off('resize', this.repaint);
    process.off('exit', this.close);
  };

  private printLine(text: string): void {
    this.print(`${this.lastLine.isEmpty ? '' : '\n'}${text}\n`);
  }

  /** Node's raw mode still adds a carriage return to each line feed, which spoils a full-screen program's moves. */
  private setOutputProcessing(on: boolean): void {
    if (process.stdout.isTTY) spawnSync('stty', [on ? 'opost' : '-opost'], { stdio: [1, 'ignore', 'ignore'] });
  }

  private readonly repaint = (): void => this.send(this.erase() + this.draw());

  private erase(): string {
    const { frame } = this;
    this.frame = undefined;
    return frame ? eraseFrame(frame, this.screen.columns || 80) : '';
  }

  private draw(): string {
    const { views, editor, status, lastLine } = this;
    if (!views || this.lent || !(editor?.prompt || editor?.text || status)) return '';
    const size = { columns: this.screen.columns || 80, rows: this.screen.rows || 24 };
    const indent = views.widthOfOutput(lastLine.beforeCursor) % size.columns;
    // The cursor is on top of text, as after a progress bar.
    const fresh = indent === 0 && !lastLine.isEmpty ? '\n' : '';
    lastLine.follow(Buffer.from(fresh));
    this.frame = views.drawLiveArea({ editor, status, indent, size });
    return fresh + drawFrame(this.frame);
  }

  private send(codes: string): void {
    if (codes && !this.closed) this.screen.write(codes);
  }
}
