import { basename } from 'node:path';
import { scan, unquote } from '../../../../common/shell/syntax.js';
import type { JobSpec } from '../../../../protocol/messages/spec.js';

/** Scripts within scripts are read to this depth. */
const MOST_NESTING = 4;
/** Shells that have `disown`. */
const SHELLS = new Set(['bash', 'zsh', 'ksh', 'sh']);

/** The shell text that a command is given to run: by `eval`, or by a shell's `-c`, also behind such as `env` or `nice`. */
function scriptOf(words: string[]): string {
  if (words[0] === 'eval') return words.slice(1).join(' ');
  const shell = words.findIndex((word) => SHELLS.has(basename(word)));
  const flag = shell < 0 ? -1 : words.findIndex((word, index) => index > shell && /^-[a-bd-z]*c[a-z]*$/.test(word));
  return flag < 0 ? '' : (words.slice(flag + 1).find((word) => !word.startsWith('-')) ?? '');
}

function callsDisown(text: string, nesting = 0): boolean {
  if (nesting > MOST_NESTING || !text.includes('disown')) return false;
  return scan(text).commands.some((tokens) => {
    const words = tokens.map(({ raw }) => unquote(raw));
    const name = words.find((word) => word !== 'builtin' && word !== 'command');
    return name === 'disown' || callsDisown(scriptOf(words), nesting + 1);
  });
}

/** Whether a plain `COMMAND &` is meant to go on. `disown` leaves no mark on a process, so the command is parsed for it. */
export function disowns({ command }: JobSpec): boolean {
  return command.kind !== 'login' && callsDisown(command.kind === 'line' ? command.line : scriptOf(command.argv));
}
