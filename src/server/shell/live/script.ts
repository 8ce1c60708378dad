// The shell code with which an interactive bash runs the lines that the server sends to its stdin.
//
// For each line bash gets two commands: `lineCommand`, and `endCommand`, which it reaches even if Ctrl-C or an error has
// cut the first one short. Between lines bash's own stderr, where it prints prompts, is the pipe for reports.
import { encodeBytes } from '../../../common/raw-bytes.js';
import { BACK_CHANNEL } from '../../sandbox/streams/back-channel.js';
import { bashListing } from '../snapshot/list.js';
import { BASH_SETSID } from '../snapshot/scripts.js';

/**
 * The shell's own descriptors. While a redirection lasts, bash saves what it replaces on the first free descriptor above
 * its source, closed on exec. So within HIDDEN, the user's stdout and stderr are at `savedOut` and `savedErr`.
 */
export const FD = {
  newIn: 37,
  newOut: 38,
  newErr: 39,
  null: 40,
  savedOut: 41,
  otherNull: 42,
  savedErr: 43,
  terminal: 44,
  /** The streams of the present line. */
  in: 45,
  out: 46,
  err: 47,
  /** The same as `err`, unless a line has run `exec 2>FILE`. */
  usersErr: 48,
  report: 49,
} as const;
/** Bash saves its stdin and stderr up to here, and keeps its terminal at 255. */
export const isOwnDescriptor = (fd: number): boolean => (fd >= FD.newIn && fd <= FD.report + 4) || fd === 255;

/** Hides the shell's own steps from `set -x` and from a DEBUG trap's output. */
const HIDDEN = `>&${FD.null} 2>&${FD.otherNull}`;

/** A real-time signal, which no program expects. It ends the line even if the user has trapped all of the usual ones. */
export const ABORT_SIGNAL = 64;

/** Each holds while the user has no trap of that name. */
export const OWN_TRAPS = {
  EXIT: '__fake_cmd_exiting',
  ERR: '__fake_cmd_failed "$?" "${_-}"',
  SIGTERM: '__fake_cmd_abort $(($? > 0 && $? < 128 ? $? : 143))',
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

/** Replaces the container's shell. Its stdin is a new pipe, which the server opens through /proc once it is told. */
export const BOOT = `exec 3< <(:) && exec <>/proc/self/fd/3 3<&- && printf '\\0@booted 0\\0' >&${BACK_CHANNEL} &&
HISTFILE=/dev/null exec -a bash "$BASH" --norc --noediting -i`;

/** A copy of a descriptor that is closed on exec is closed on exec too. That is bash's only way to make one. */
const DESCRIPTORS = `__fake_cmd_keep() {
  builtin eval "{ { \\command exec $1>&-; \\command exec $1>&${FD.savedErr}; } 2>&${FD.otherNull}; } 2>&$2"
}
__fake_cmd_same() { [[ /proc/self/fd/$1 -ef /proc/self/fd/$2 ]]; }
__fake_cmd_use() {
  if __fake_cmd_same 1 ${FD.out}; then command exec >&$2; elif __fake_cmd_same 1 ${FD.err}; then command exec >&$3; fi
  if __fake_cmd_same ${FD.usersErr} ${FD.err}; then __fake_cmd_keep ${FD.usersErr} $3
  elif __fake_cmd_same ${FD.usersErr} ${FD.out}; then __fake_cmd_keep ${FD.usersErr} $2; fi
  __fake_cmd_keep ${FD.in} $1; __fake_cmd_keep ${FD.out} $2; __fake_cmd_keep ${FD.err} $3
}
__fake_cmd_make_pipes() {
  builtin local __fake_cmd_flags=$- __fake_cmd_had=
  builtin shopt -q lastpipe && __fake_cmd_had=1
  builtin set +m; builtin shopt -s lastpipe
  [[ $1 ]] && : | command exec ${FD.newIn}<&0
  : | command exec ${FD.newOut}<&0
  : | command exec ${FD.newErr}<&0
  [[ $__fake_cmd_had ]] || builtin shopt -u lastpipe
  [[ $__fake_cmd_flags != *m* ]] || builtin set -m
}
__fake_cmd_use_pipes() {
  command exec ${FD.newOut}>/proc/self/fd/${FD.newOut} ${FD.newErr}>/proc/self/fd/${FD.newErr}
  [[ $1 ]] || command exec ${FD.newIn}</dev/null
  __fake_cmd_use ${FD.newIn} ${FD.newOut} ${FD.newErr}
  command exec ${FD.newIn}<&- ${FD.newOut}>&- ${FD.newErr}>&-
}`;

/** The variables on which bash acts at a prompt are emptied between lines, when its prompts are not the user's. */
const PROMPTS = `__fake_cmd_hide_prompts() {
  builtin local __fake_cmd_name __fake_cmd_at
  [[ \${__fake_cmd[hidden]} ]] && builtin return
  __fake_cmd[hidden]=1 __fake_cmd_prompts=()
  for __fake_cmd_at in "\${!PROMPT_COMMAND[@]}"; do
    ((__fake_cmd_at == 0)) || __fake_cmd_prompts+=("PROMPT_COMMAND[$__fake_cmd_at]" "\${PROMPT_COMMAND[__fake_cmd_at]}")
  done
  for __fake_cmd_name in PROMPT_COMMAND PS0 PS1 TMOUT; do
    [[ \${!__fake_cmd_name} ]] && __fake_cmd_prompts+=("$__fake_cmd_name" "\${!__fake_cmd_name}")
  done
  __fake_cmd_set_prompts ''
}
__fake_cmd_set_prompts() {
  builtin local __fake_cmd_at
  for ((__fake_cmd_at = 0; __fake_cmd_at < \${#__fake_cmd_prompts[@]}; __fake_cmd_at += 2)); do
    builtin printf -v "\${__fake_cmd_prompts[__fake_cmd_at]}" %s "\${1-\${__fake_cmd_prompts[__fake_cmd_at + 1]}}"
  done
}
__fake_cmd_show_prompts() { [[ ! \${__fake_cmd[hidden]} ]] || __fake_cmd_set_prompts; __fake_cmd[hidden]=; }
__fake_cmd_run_hooks() {
  builtin local __fake_cmd_hook
  [[ $PROMPT_COMMAND ]] && ! builtin printf -v PROMPT_COMMAND %s "$PROMPT_COMMAND" && builtin return
  for __fake_cmd_hook in "\${PROMPT_COMMAND[@]}"; do
    __fake_cmd_return \${__fake_cmd[status]} "\${__fake_cmd[last]}"
    builtin eval "$__fake_cmd_hook" >&${FD.savedOut} 2>&${FD.savedErr}
    ((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 501)) || break
  done
}`;

/**
 * The line's text is put between code that restores `$?`, `$_` and the options, and code that notes them. A text that is
 * not a whole command would swallow the latter, so it goes without, and bash says what is wrong with it. After an error
 * in `$( )`, `eval` goes on to run the next row, except in a subshell, so a text of several rows is parsed in one.
 */
const BEGIN = `__fake_cmd_return() { builtin return $1; }
__fake_cmd_parse() { builtin eval "\\builtin return 0; { :; $1"$'\\n}'; }
__fake_cmd_is_whole() { if [[ $1 == *$'\\n'* ]]; then (__fake_cmd_parse "$1"); else __fake_cmd_parse "$1"; fi; }
__fake_cmd_expand_history() {
  [[ $- == *H* && $1 == @(^*|*!*) && $1 != *$'\\n'* ]] || builtin return 0
  __fake_cmd[line]=$(builtin history -p -- "$1" 2>&${FD.usersErr}) || __fake_cmd[line]='__fake_cmd_return 1 && :'
  [[ \${__fake_cmd[line]} == @("$1"|__fake_cmd_*) ]] || builtin printf '%s\\n' "\${__fake_cmd[line]}" >&${FD.usersErr}
}
__fake_cmd_begin() {
  builtin local __fake_cmd_status __fake_cmd_code __fake_cmd_pipeline= __fake_cmd_last='"\${__fake_cmd[last]}"'
  __fake_cmd[serial]=$1 __fake_cmd[how]=$3 __fake_cmd[line]=$5 __fake_cmd[stage]=begun __fake_cmd[aborted]=
  builtin ulimit -H -x $((\${__fake_cmd[limit]} - $1))
  __fake_cmd_show_prompts
  [[ $3 == *expand* ]] && __fake_cmd_expand_history "$5"
  [[ $3 == *remember* && \${__fake_cmd[line]} != @(' '*|__fake_cmd_*) ]] && builtin history -s -- "\${__fake_cmd[line]}"
  [[ \${__fake_cmd[flags]} == *v* && $3 == *hooks* ]] && builtin printf '%s\\n' "\${__fake_cmd[line]}" >&${FD.usersErr}
  __fake_cmd_status="__fake_cmd_return $2 $__fake_cmd_last"
  if [[ $5 == *PIPESTATUS* && $2 == "\${__fake_cmd[status]}" && $2 == "\${__fake_cmd[piped]}" ]]; then
    for __fake_cmd_code in "\${__fake_cmd_pipe[@]}"; do __fake_cmd_pipeline+="|(\\builtin exit $__fake_cmd_code)"; done
    __fake_cmd_status="\\builtin : $__fake_cmd_last; \${__fake_cmd_pipeline#?}"
  fi
  (($2 == 0)) || __fake_cmd_status+=' && :'
  __fake_cmd[text]="{ __fake_cmd_resume; $4; $__fake_cmd_status; } ${HIDDEN}; "
  if __fake_cmd_is_whole "\${__fake_cmd[line]}" 2>&${FD.null}; then
    __fake_cmd[text]+="{ \${__fake_cmd[line]}"$'\\n}; { __fake_cmd_after "$?" "\${_-}" "\${PIPESTATUS[@]}"; } ${HIDDEN}'
  else
    __fake_cmd[text]+=\${__fake_cmd[line]}
  fi
}
__fake_cmd_resume() {
  __fake_cmd[text]= __fake_cmd[line]= __fake_cmd[stage]=running
  __fake_cmd_say began
  [[ ! \${__fake_cmd[flags]} ]] || builtin set -\${__fake_cmd[flags]}
}`;

/**
 * `shift 1 2` is an error after which bash goes straight back to reading commands, out of any function, loop, `source`
 * and `eval`. That ends a line and spares the shell.
 */
const END = `__fake_cmd_say() { builtin printf '\\0@%s %s\\0' "$1" "\${__fake_cmd[serial]}\${2+ $2}" >&${FD.report}; }
__fake_cmd_leave_line() { builtin shift 1 2 2>&${FD.null}; }
__fake_cmd_in_line() { [[ \${__fake_cmd[stage]} == running && $BASHPID == $$ ]]; }
__fake_cmd_abort() { if __fake_cmd_in_line; then __fake_cmd[aborted]=$1; __fake_cmd_leave_line; fi; }
__fake_cmd_failed() { [[ $- != *e* ]] || __fake_cmd_abort $1; }
__fake_cmd_note() {
  if [[ \${__fake_cmd[stage]} == running ]]; then
    __fake_cmd[flags]=\${-//[!aeuvx]} __fake_cmd[options]=$SHELLOPTS
  elif [[ \${__fake_cmd[stage]} != begun ]]; then builtin return 0; fi
  builtin set +aeuvx +o history
  __fake_cmd[stage]=over __fake_cmd[status]=\${__fake_cmd[aborted]:-$1} __fake_cmd[piped]=
  [[ \${__fake_cmd[how]} != *hooks* ]] || __fake_cmd[last]=$2
}
__fake_cmd_after() {
  builtin local __fake_cmd_code
  __fake_cmd_note "$1" "$2"
  __fake_cmd_pipe=("\${@:3}")
  for __fake_cmd_code in "\${@:3}"; do
    [[ $__fake_cmd_code == 0 && \${__fake_cmd[piped]} && -o pipefail ]] || __fake_cmd[piped]=$__fake_cmd_code
  done
  command exec ${FD.usersErr}>&-
  command exec ${FD.usersErr}>&${FD.savedErr} || command exec ${FD.usersErr}>&${FD.null}
  [[ \${__fake_cmd[how]} != *hooks* ]] || __fake_cmd_run_hooks || :
  __fake_cmd_hide_prompts || :
  __fake_cmd_leave_line
}
__fake_cmd_ending() {
  [[ $1 == "\${__fake_cmd[serial]}" ]] || builtin return 1
  __fake_cmd_note "$2" "$3"
  [[ \${__fake_cmd[stage]} == over ]] && __fake_cmd[stage]=listing && builtin printf '\\0@traps %s ' $1 >&${FD.report}
}
__fake_cmd_fence() {
  builtin printf "$1" >&${FD.out}
  __fake_cmd_same ${FD.out} ${FD.err} || builtin printf "$1" >&${FD.err}
}
__fake_cmd_end() {
  [[ $1 == "\${__fake_cmd[serial]}" && \${__fake_cmd[stage]} == listing ]] || builtin return 0
  __fake_cmd[arguments]=; (($# == 2)) || builtin printf -v '__fake_cmd[arguments]' ' %q' "\${@:3}"
  __fake_cmd_fence "$2"
  __fake_cmd_show_prompts
  __fake_cmd_list "\${__fake_cmd[options]}" "\${__fake_cmd[arguments]}"
  __fake_cmd_hide_prompts
  __fake_cmd_say ended \${__fake_cmd[status]}
  __fake_cmd[stage]=idle
}
__fake_cmd_exiting() {
  __fake_cmd_in_line || builtin return 0
  __fake_cmd_note 0 ''
  __fake_cmd_list_globals "\${__fake_cmd[options]}" "\${__fake_cmd[arguments]}"
}
__fake_cmd_exit() {
  if [[ $2 == -- ]]; then builtin set -- "$1" "\${@:3}"; fi
  if (($# == 2)) && [[ $2 =~ ^[-+]?[0-9]{1,18}$ ]]; then __fake_cmd_abort $((\${2%%[0-9]*}10#\${2#[-+]} & 255))
  elif (($# == 1)); then __fake_cmd_abort $1; fi
  builtin return $1
}
exit() { { __fake_cmd_exit "$?" "$@" && :; } ${HIDDEN}; builtin exit "$@"; }`;

/** Without a terminal there is no job control, as with `ssh -T`, but these two can still do what is expected. */
const WITHOUT_JOB_CONTROL = `${BASH_SETSID}
fg() { builtin wait "\${@:-%%}"; }`;

/** The first that the shell reads. Bash would cut ~/.bash_history short if it were its HISTFILE. */
export function setUpScript(hasTerminal: boolean, firstLimit: number): string {
  return `set +o history; history -c; export -n HISTFILE
declare -A __fake_cmd=([stage]=idle [limit]=${firstLimit} [options]=$SHELLOPTS)
shopt -s extglob
${[DESCRIPTORS, PROMPTS, BEGIN, END, bashListing(FD.report), hasTerminal ? '' : WITHOUT_JOB_CONTROL].join('\n')}
shopt -u extglob
exec </proc/self/fd/0 ${FD.otherNull}>/dev/null
__fake_cmd_keep ${FD.null} 3 3>/dev/null; exec ${FD.otherNull}>&-; exec ${FD.otherNull}>&${FD.null}
for fd in ${FD.terminal} ${FD.in} ${FD.out} ${FD.err} ${FD.usersErr}; do __fake_cmd_keep $fd 1; done; unset fd
__fake_cmd_keep ${FD.report} ${BACK_CHANNEL}; exec ${BACK_CHANNEL}>&- 2>&${FD.report}
__fake_cmd_hide_prompts
[ "$(ulimit -S -x)" -lt ${Math.floor(firstLimit / 2)} ] || ulimit -S -x 0
`;
}

/** What a line does besides running: PROMPT_COMMAND after it, joining the history, and `!!`. */
export type LineExtra = 'hooks' | 'remember' | 'expand';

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

/** It may be sent again. A DEBUG trap is off until the next line, and `trap` sees all traps only outside of a function. */
export function endCommand(serial: number, fence: string): string {
  const listTraps = `__fake_cmd_ending ${serial} "$?" "\${_-}" && \\builtin trap -p >&${FD.report}`;
  const end = `__fake_cmd_end ${serial} '${fence}' \${1+"$@"}`;
  return `{ ${listTraps}; \\builtin trap - DEBUG; ${end} || :; } ${HIDDEN}\n`;
}
