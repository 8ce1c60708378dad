// What the server sends to a live shell's stdin. script.ts defines the functions that these commands call.
//
// For each line bash gets `lineCommand`; then `endCommand`, which it reaches even if Ctrl-C or an error has cut the
// first one short; and once the client has been told, `listCommand`.
import { encodeBytes } from '../../../common/raw-bytes.js';
import { BACK_CHANNEL } from '../../sandbox/streams/back-channel.js';
import { FD, HIDDEN } from './descriptors.js';

/** A real-time signal, which no program expects. It ends the line even if the user has trapped all of the usual ones. */
export const ABORT_SIGNAL = 64;

/** Each holds while the user has no trap of that name. */
export const OWN_TRAPS = {
  EXIT: '__fake_cmd_exiting',
  ERR: '__fake_cmd_failed "$?" "${_-}"',
  SIGTERM: '__fake_cmd_abort "$(($? > 0 && $? < 128 ? $? : 143))"',
  SIGRTMAX: '__fake_cmd_abort 137',
};

/** In ASCII, so that it reads the same in every locale. */
export function quoted(text: string): string {
  const escape = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const bytes = encodeBytes(text).toString('latin1');
  return `$'${bytes.replace(/[^ "-&(-[\]-~]/g, escape)}'`;
}

export const trapCommand = (name: string, action: string): string =>
  `\\builtin trap ${quoted(`{ ${action}; } ${HIDDEN}`)} ${name}`;

/**
 * Replaces the container's shell. Its stdin and descriptor 3 are new pipes, which the server opens through /proc once it is told. Bash
 * would cut ~/.bash_history short if that were its HISTFILE.
 */
export const BOOT = `exec 3< <(:) 4< <(:) && exec <>/proc/self/fd/3 3<>/proc/self/fd/4 4<&- && printf '\\0@booted 0\\0' >&${BACK_CHANNEL} &&
HISTFILE=/dev/null exec -a bash "$BASH" --norc --noediting -i`;

/** What a line does besides running: PROMPT_COMMAND after it, joining the history, `!!`, and the end of bashrc.ts's `exec`. */
export type LineExtra = 'hooks' | 'remember' | 'expand' | 'bashrc';

export interface LineOrder {
  serial: number;
  text: string;
  /** `$?` */
  status: number;
  extras: LineExtra[];
  /** Commands to run first: `before` may change descriptors, and `traps` sets traps. */
  before: string[];
  traps: string[];
}

/** One row of text, since bash reports and forgets finished jobs each time that it asks for a row. */
export function lineCommand({ serial, text, status, extras, before, traps }: LineOrder): string {
  const begin = `__fake_cmd_begin ${serial} ${status} '${extras.join()}' ${quoted(traps.join('; ') || ':')} ${quoted(text)}`;
  const steps = [...before, begin].map((step) => `${step} || :; `).join('');
  return `${steps}{ \\builtin eval "\${__fake_cmd[text]}"; } <&${FD.in} 2>&${FD.usersErr}\n`;
}

/** It may be sent again. `hasErrorPipe` says that the line's stderr needs a fence of its own. */
export function endCommand(serial: number, fence: string, hasErrorPipe: boolean): string {
  const note = `{ __fake_cmd_ending ${serial} "$?" "\${_-}" || :; } ${HIDDEN}`;
  const hooks = `{ __fake_cmd_late_hooks || :; } ${FD.savedOut}>&1 ${HIDDEN} || :`;
  return `${note}; ${hooks}; { __fake_cmd_end ${serial} '${fence}' ${hasErrorPipe ? 1 : "''"} || :; } ${HIDDEN}\n`;
}

/**
 * It may be sent again. `trap` sees all traps only outside of a function, and a DEBUG trap is then off until the next
 * line. The second try is for a shell whose stdout is closed.
 */
export function listCommand(serial: number): string {
  const onState = (command: string): string => `\\builtin ${command} >&${FD.state}`;
  const traps = [`printf '\\0@traps ${serial} '`, 'trap -p', `printf '\\0'`].map(onState).join('; ');
  const snapshot = `{ __fake_cmd_snapshot \${1+"$@"} || :; }`;
  const list = `${snapshot} ${FD.savedOut}>&1 ${HIDDEN} || ${snapshot} ${HIDDEN}`;
  return `{ ${traps}; \\builtin trap - DEBUG; } ${HIDDEN} || :; ${list}\n`;
}
