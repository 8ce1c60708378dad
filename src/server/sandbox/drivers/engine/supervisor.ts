// What runs inside an engine's container, beside the command. It needs only /bin/sh and cat from the image:
//
//   supervisor (sh, the init) → setsid → the shell that waits, and becomes the command
//                             → listener (sh)
//
// A shell reaps orphans while it waits. Podman's own init (catatonit 0.1.7) would leave SIGTSTP blocked in the command.
// The engine's own streams carry orders to the listener and reports back. The command's streams bypass the engine.
import { constants } from 'node:os';
import type { Death, StartScript } from '../types.js';
import { FIGURE_FILES } from './figures.js';

/** Where the private folder and the terminal are mounted. */
export const CHANNELS = '/dev/fake-cmd';
export const TERMINAL = '/dev/console';
/** The supervisor, the listener and the `cat` of the input are not the command's to pay for. */
export const OWN_PROCESSES = 3;

const SIGNALS = 'HUP INT QUIT TERM USR1 USR2';

/** Built-ins only, here and in the listener: at the process cap nothing can be forked. */
const FIGURES = `figures() {
  all=
  for file in ${FIGURE_FILES.join(' ')}; do
    [ -r /sys/fs/cgroup/$file ] || continue
    all="$all|$file"
    while read -r row; do all="$all $row"; done </sys/fs/cgroup/$file
  done
  echo "fake-cmd:figures $all"
}
finish() { figures; echo fake-cmd:status $1; exit $1; }`;

/** Its input ends when the server dies. Fields 3 and 6 after a process's name are its group and the foreground one. */
const LISTENER = `listen() {
  trap '' ${SIGNALS}
  while read -r order pid && [ "$order" != KILL ]; do
    if [ "$order" = look ]; then figures; continue; fi
    read -r stat </proc/$pid/stat || continue
    set -- \${stat##*) }
    [ "$6" -gt 0 ] && kill -$order -$6 || kill -$order -$3
  done
  kill -ALRM 1
  kill -KILL -1
}`;

/** A session leader that opens a terminal gets it as its own. */
const OPEN_TERMINAL = `exec <>${TERMINAL} 6>&0 7>&0`;
const OPEN_PIPES = `exec 6>${CHANNELS}/stdout 7>${CHANNELS}/stderr`;
const NEEDS_SETSID = '[ -n "$setsid" ] || { echo "a terminal needs setsid, which the image lacks"; exit 1; }';

export function supervisorScript(terminal: boolean): string {
  const wait = `${terminal ? OPEN_TERMINAL : OPEN_PIPES} 3<${CHANNELS}/script 5<&-; echo fake-cmd:ready $$; eval "$(cat <&3)"`;
  const command = `$setsid /bin/sh -c '${wait}' fake-cmd`;
  return [
    'exec 2>&1 3<&0 </dev/null',
    '[ $$ = 1 ] || { echo "the engine gave it no PID namespace of its own"; exit 1; }',
    FIGURES,
    `trap 'finish ${128 + constants.signals.SIGKILL}' ALRM`,
    LISTENER,
    'listen <&3 2>/dev/null &',
    'figures',
    'setsid=$(command -v setsid)',
    // A named pipe whose writer has gone can't be opened again as /dev/stdin, so the input passes through a plain one.
    ...(terminal ? [NEEDS_SETSID, command] : [`exec 5<${CHANNELS}/stdin`, `{ cat <&5 2>/dev/null & } | ${command}`]),
    'finish $?',
  ].join('\n');
}

/** One block, so that a script cut short by the server's death runs not at all. */
export function scriptText({ setUp, exec }: StartScript): string {
  return `{\n${setUp}\necho fake-cmd:started\nexec >&6 2>&7 3<&- 6>&- 7>&-\n${exec}\n}\n`;
}

/**
 * A shell gives 130 for both `exit 130` and SIGINT. It was a signal if the server sent that one, or if the supervisor
 * remarked on it, as shells do for all but SIGINT and SIGPIPE.
 */
export function deathOf(status: number, remarked: boolean, sent: ReadonlySet<NodeJS.Signals>): Death {
  const signal = status - 128;
  const bySignal = signal > 0 && (remarked || [...sent].some((name) => constants.signals[name] === signal));
  return bySignal ? { signal } : { exitCode: status };
}
