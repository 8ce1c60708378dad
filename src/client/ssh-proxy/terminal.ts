// Turns ssh's request for a terminal into a command's.
import type { PseudoTtyInfo } from 'ssh2';
import { MOST_CELLS, type JobSpec, type TerminalSize } from '../../protocol/messages/spec.js';
import { FLAGS, SPECIAL_CHARACTERS, type TerminalModes } from '../../protocol/messages/terminal-modes.js';

/** What ssh sends for a special character that is not set. */
const NO_CHARACTER = 255;

/** A client that has no terminal of its own sends zeros. */
export function sizeOf({ cols, rows }: Pick<PseudoTtyInfo, 'cols' | 'rows'>): TerminalSize {
  return { columns: Math.min(cols || 80, MOST_CELLS), rows: Math.min(rows || 24, MOST_CELLS) };
}

function modesOf(given: PseudoTtyInfo['modes']): TerminalModes {
  const modes: TerminalModes = {};
  for (const [sshName, value] of Object.entries(given) as [string, number][]) {
    const name = sshName === 'VREPRINT' ? 'rprnt' : sshName.replace(/^V/, '').toLowerCase();
    if (Object.hasOwn(SPECIAL_CHARACTERS, name)) modes[name] = value >= NO_CHARACTER ? 0 : value;
    else if (Object.hasOwn(FLAGS, name)) modes[name] = Number(value !== 0);
  }
  return modes;
}

export function terminalOf(request: PseudoTtyInfo): NonNullable<JobSpec['terminal']> {
  const modes = modesOf(request.modes);
  return { ...sizeOf(request), term: request.term, echo: modes['echo'] !== 0, modes };
}
