const ALTERNATE_SCREENS = ['1049', '1047', '47'];
/** The private modes that full-screen programs change, each with its usual state: `h` on, `l` off. */
const USUAL = new Map([
  // Cursor keys, reverse video, mouse and focus reports, bracketed paste, synchronized output.
  ...[...ALTERNATE_SCREENS, '1', '5', '9', '1000', '1002', '1003', '1004', '1005', '1006', '1015', '2004', '2026'].map(
    (mode) => [mode, 'l'] as const,
  ),
  // Wrapping, and a visible cursor.
  ...['7', '25'].map((mode) => [mode, 'h'] as const),
]);

/** The other modes: what changes each, and what sets it back. */
const OTHERS: [change: RegExp, undo: string][] = [
  [/^\[[\d;:]*m$/, '[0m'], // colours
  [/^[=>]$/, '>'], // keypad
  [/^\(.$/, '(B'], // line-drawing characters
  [/^\[4[hl]$/, '[4l'], // insert mode
  [/^\[\d* q$/, '[0 q'], // cursor shape
  [/^\[>4;?\d*m$/, '[>4;0m'], // xterm's key reports
  [/^\[[<>]\d*u$/, '[<u'], // kitty's key reports
  [/^\[[\d;]*r$/, '7\x1b[r\x1b8'], // scrolling region, whose reset moves the cursor
];

const SEQUENCE = /\x1b(\[[0-?]*[ -/]*[@-~]|\(.|[=>])/g;
const UNFINISHED = /\x1b(?:\[[ -?]{0,64}|\()?$/;

/** Follows the modes that output sets, to undo those that a command leaves behind: a killed vim cannot. */
export class Modes {
  private readonly changed = new Set<string>();
  private readonly undos = new Set<string>();
  private unfinished = '';

  get onAlternateScreen(): boolean {
    return ALTERNATE_SCREENS.some((mode) => this.changed.has(mode));
  }

  follow(data: Buffer): void {
    if (!this.unfinished && !data.includes(0x1b)) return;
    const text = this.unfinished + data.toString('latin1');
    for (const [, sequence = ''] of text.matchAll(SEQUENCE)) this.note(sequence);
    this.unfinished = UNFINISHED.exec(text.slice(-70))?.[0] ?? '';
  }

  /** The codes that set everything back. */
  takeUndo(): string {
    // The screen comes first, since leaving it brings back the colours that were saved with the cursor.
    const modes = [...USUAL].filter(([mode]) => this.changed.has(mode)).map(([mode, state]) => `[?${mode}${state}`);
    const undo = [...modes, ...this.undos].map((sequence) => `\x1b${sequence}`).join('');
    this.changed.clear();
    this.undos.clear();
    this.unfinished = '';
    return undo;
  }

  private note(sequence: string): void {
    const [, modes, state] = /^\[\?([\d;]+)([hl])$/.exec(sequence) ?? [];
    for (const mode of modes?.split(';') ?? []) {
      if (USUAL.get(mode) === state) this.changed.delete(mode);
      else if (USUAL.has(mode)) this.changed.add(mode);
    }
    const undo = modes ? undefined : OTHERS.find(([change]) => change.test(sequence))?.[1];
    if (undo === undefined) return;
    if (undo === sequence) this.undos.delete(undo);
    else this.undos.add(undo);
  }
}
