// Turns ssh's request for a terminal into a command's.
import type { PseudoTtyInfo } from 'ssh2';
import { MOST_CELLS, type JobSpec, type TerminalSize } from '../../protocol/messages/spec.js';
import { FLAGS, SPECIAL_CHARACTERS, type TerminalModes } from '../../protocol/messages/terminal-modes.js';

/** Runs of the modes of RFC 4254 and RFC 8160: the first one's number, and their names in stty. */
const MODE_NAMES: [number, string][] = [
  [1, 'intr quit erase kill eof eol eol2 start stop susp dsusp rprnt werase lnext flush swtch status discard'],
  [30, 'ignpar parmrk inpck istrip inlcr igncr icrnl iuclc ixon ixany ixoff imaxbel iutf8'],
  [50, 'isig icanon xcase echo echoe echok echonl noflsh tostop iexten echoctl echoke'],
  [70, 'opost olcuc onlcr ocrnl onocr onlret'],
];
const OUTPUT_SPEED = 129;
/** What ssh sends for a special character that is not set. */
const NO_CHARACTER = 255;

/** A client that has no terminal of its own sends zeros. */
export function sizeOf({ cols, rows }: Pick<PseudoTtyInfo, 'cols' | 'rows'>): TerminalSize {
  return { columns: Math.min(cols || 80, MOST_CELLS), rows: Math.min(rows || 24, MOST_CELLS) };
}

function modesOf(given: Partial<Record<number, number>>): TerminalModes {
  // On a shared connection, an ssh that has no terminal sends zero for every mode, and for the speed.
  if (given[OUTPUT_SPEED] === 0) return {};
  const modes: TerminalModes = {};
  for (const [first, names] of MODE_NAMES) {
    for (const [index, name] of names.split(' ').entries()) {
      const value = given[first + index];
      if (value === undefined) continue;
      if (Object.hasOwn(SPECIAL_CHARACTERS, name)) modes[name] = value >= NO_CHARACTER ? 0 : value;
      else if (Object.hasOwn(FLAGS, name)) modes[name] = Number(value !== 0);
    }
  }
  return modes;
}

export function terminalOf(request: PseudoTtyInfo): NonNullable<JobSpec['terminal']> {
  const modes = modesOf(request.modes as Record<number, number>);
  return { ...sizeOf(request), term: request.term, echo: modes['echo'] !== 0, modes };
}
