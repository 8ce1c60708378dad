// The modes that editors and other full-screen programs set in a terminal. The client undoes them after a command, and
// the server sets them again for a client that attaches. Sequences are written without their ESC.

export interface Mode {
  /** Matches each sequence that sets the mode or sets it back. */
  change: RegExp;
  undo: string;
  /** Matches the sequences other than `undo` that set it back. */
  off?: RegExp;
  /** `job attach` does not repeat it: the drawing of the screen has it already, or it holds only for a moment. */
  isNotRepeated?: boolean;
}

/** A DEC private mode, which is set by `[?Nh` and cleared by `[?Nl`. */
function dec(number: number, { usual = 'l', isNotRepeated = false } = {}): Mode {
  return { change: new RegExp(`^\\[\\?${number}[hl]$`), undo: `[?${number}${usual}`, isNotRepeated };
}

/** For an undo that would move the cursor. */
const inPlace = (sequence: string): string => `7\x1b${sequence}\x1b8`;
const drawn = { isNotRepeated: true };

export const ALTERNATE_SCREENS = [dec(1049, drawn), dec(1047, drawn), dec(47, drawn)];
export const INSERT: Mode = { change: /^\[4[hl]$/, undo: '[4l', ...drawn };
export const LINE_DRAWING: Mode = { change: /^\(.$/, undo: '(B' };
export const SCROLLING_REGION: Mode = { change: /^\[[\d;]*r$/, undo: inPlace('[r'), off: /^\[;?r$/ };

/** In the order in which they are undone. Leaving the alternate screen is first, since it brings back saved colours. */
export const MODES: Mode[] = [
  ...ALTERNATE_SCREENS,
  dec(1, drawn), // cursor keys
  dec(5), // reverse video
  ...[9, 1000, 1002, 1003].map((number) => dec(number, drawn)), // mouse reports
  dec(1004, drawn), // focus reports
  ...[1005, 1006, 1015, 1016].map((number) => dec(number)), // the encoding of mouse reports
  dec(2004, drawn), // bracketed paste
  dec(2026, drawn), // synchronised output
  dec(2027), // grapheme clusters
  dec(2031), // reports of a change between dark and light
  dec(2048), // reports of the window's size
  dec(7727), // mintty's Escape key
  dec(9001), // Windows Terminal's key reports
  dec(7, { usual: 'h', ...drawn }), // wrapping
  dec(25, { usual: 'h' }), // a visible cursor
  dec(12), // a blinking cursor
  dec(45, drawn), // wrapping backwards
  dec(66, drawn), // the keypad
  dec(69), // left and right margins
  { ...dec(6, drawn), undo: inPlace('[?6l'), off: /l$/ }, // positions within the scrolling region
  { change: /^\[[\d;:]*m$/, undo: '[0m', ...drawn }, // colours
  { change: /^[=>]$/, undo: '>', ...drawn }, // the keypad, in its older form
  LINE_DRAWING,
  INSERT,
  { change: /^\[20[hl]$/, undo: '[20l' }, // Enter as CR and LF
  { change: /^\[\d* q$/, undo: '[0 q' }, // the cursor's shape
  { change: /^\](?:12;[^?]|112\b)/, undo: ']112\x07', off: /^\]112/ }, // the cursor's colour
  { change: /^\]8;/, undo: ']8;;\x07', off: /^\]8;[^;]*;[\x07\x1b]/, ...drawn }, // a hyperlink
  { change: /^\[>4(?:;\d*)?m$/, undo: '[>4;0m', off: /^\[>4;?m$/ }, // xterm's key reports
  SCROLLING_REGION,
];
