// The shell code with which an interactive bash runs the commands of commands.ts. Between lines, bash's own stderr, where
// it prints prompts and the news of jobs, is the pipe for reports.
import { LABEL_VARIABLES } from '../../../protocol/messages/shell-state.js';
import { BACK_CHANNEL } from '../../sandbox/streams/back-channel.js';
import { bashListing } from '../snapshot/list.js';
import { BASH_SETSID } from '../snapshot/scripts.js';
import { FD, HIDDEN } from './descriptors.js';

/** `command exec` passes over a function of that name, but leaks descriptors before bash 5. */
const EXEC = '"${__fake_cmd_exec[@]}"';

/**
 * `keep TO FROM` copies a descriptor, closed on exec. Bash has one way to do so: while stderr is closed by a redirection,
 * it is saved, closed on exec, on the first free descriptor from 10, and a copy of that is closed on exec too.
 */
const DESCRIPTORS = `__fake_cmd_keep() {
  builtin local __fake_cmd_at=10
  {
    while [[ -e /proc/self/fd/$__fake_cmd_at ]]; do ((++__fake_cmd_at)); done
    builtin eval '{ ${EXEC}'" $1>&-; "'${EXEC}'" $1>&$__fake_cmd_at; } 2>&-"
  } 2>&"$2"
}
__fake_cmd_same() { [[ /proc/self/fd/$1 -ef /proc/self/fd/$2 ]]; }
__fake_cmd_use() {
  if __fake_cmd_same 1 ${FD.out}; then ${EXEC} >&"$2"; elif __fake_cmd_same 1 ${FD.err}; then ${EXEC} >&"$3"; fi
  if __fake_cmd_same ${FD.usersErr} ${FD.err}; then __fake_cmd_keep ${FD.usersErr} "$3"
  elif __fake_cmd_same ${FD.usersErr} ${FD.out}; then __fake_cmd_keep ${FD.usersErr} "$2"; fi
  __fake_cmd_keep ${FD.in} "$1"; __fake_cmd_keep ${FD.out} "$2"; __fake_cmd_keep ${FD.err} "$3"
}
__fake_cmd_make_pipes() {
  builtin local __fake_cmd_flags=$- __fake_cmd_had=
  builtin shopt -q lastpipe && __fake_cmd_had=1
  builtin set +m; builtin shopt -s lastpipe
  [[ $1 ]] && : | ${EXEC} ${FD.newIn}<&0
  : | ${EXEC} ${FD.newOut}<&0
  : | ${EXEC} ${FD.newErr}<&0
  [[ $__fake_cmd_had ]] || builtin shopt -u lastpipe
  [[ $__fake_cmd_flags != *m* ]] || builtin set -m
}
__fake_cmd_use_pipes() {
  ${EXEC} ${FD.newOut}>/proc/self/fd/${FD.newOut} ${FD.newErr}>/proc/self/fd/${FD.newErr}
  [[ $1 ]] || ${EXEC} ${FD.newIn}</dev/null
  __fake_cmd_use ${FD.newIn} ${FD.newOut} ${FD.newErr}
  ${EXEC} ${FD.newIn}<&- ${FD.newOut}>&- ${FD.newErr}>&-
}`;

/**
 * The variables on which bash acts at a prompt are emptied between lines, when its prompts are not the user's, and
 * `run_hooks` runs PROMPT_COMMAND. A bash that `has_own_hooks` has already done so after a line that was cut short, and
 * can't be kept from it if the variable is read-only.
 */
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
__fake_cmd_has_own_hooks() { [[ \${__fake_cmd[prompts]} || ! -o emacs && ! -o vi ]]; }
__fake_cmd_run_hooks() {
  builtin local __fake_cmd_hook
  [[ \${__fake_cmd[how]} == *hooks* ]] || builtin return 0
  __fake_cmd[how]=
  for __fake_cmd_hook in "\${PROMPT_COMMAND[@]}"; do
    __fake_cmd_return "\${__fake_cmd[status]}" "\${__fake_cmd[last]}"
    builtin eval "$__fake_cmd_hook" >&${FD.savedOut} 2>&${FD.usersErr}
    ((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 501)) || break
  done
}`;

const AFTER = `{ __fake_cmd_note_end "$?" "\${_-}" "\${PIPESTATUS[@]}"; } ${HIDDEN}; \
{ __fake_cmd_after; } ${FD.savedErr}>&2 2>&${FD.null} ${FD.savedOut}>&1 >&${FD.null} || { __fake_cmd_leave_line; } ${HIDDEN}`;

/**
 * The line's text is put between code that restores `$?`, `$_` and the options, and AFTER, which notes them. After an
 * error such as `${unset?}`, `eval` goes on at the next row, so AFTER stands there too. For the same reason a text of
 * several rows is test-parsed in a subshell. A text that is not a whole command gets an `eval` of its own.
 */
const BEGIN = `__fake_cmd_return() { builtin return "$1"; }
__fake_cmd_parse() { builtin eval "\\builtin return 0; { :; $1"$'\\n}'; }
__fake_cmd_is_whole() { if [[ $1 == *$'\\n'* ]]; then (__fake_cmd_parse "$1"); else __fake_cmd_parse "$1"; fi; }
__fake_cmd_expand_history() {
  [[ $- == *H* && $1 == @(^*|*!*) && $1 != *$'\\n'* ]] || builtin return 0
  builtin local __fake_cmd_text
  if __fake_cmd_text=$(builtin history -p -- "$1" 2>&1); then __fake_cmd[line]=$__fake_cmd_text
  elif [[ $__fake_cmd_text ]]; then __fake_cmd[line]='__fake_cmd_return 1 && :'; fi
  [[ \${__fake_cmd[line]} == "$1" ]] || builtin printf '%s\\n' "$__fake_cmd_text" >&${FD.usersErr}
}
__fake_cmd_begin() {
  builtin local __fake_cmd_status __fake_cmd_code __fake_cmd_pipeline= __fake_cmd_last='"\${__fake_cmd[last]}"'
  __fake_cmd[serial]=$1 __fake_cmd[how]=$3 __fake_cmd[line]=$5 __fake_cmd[stage]=begun __fake_cmd[aborted]= __fake_cmd[left]=
  builtin ulimit -H -x "$((\${__fake_cmd[limit]} - $1))"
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
  __fake_cmd_code=\${__fake_cmd[line]} __fake_cmd[whole]=1
  __fake_cmd_is_whole "$__fake_cmd_code" 2>&${FD.null} ||
    __fake_cmd_code='\\builtin eval -- "\${__fake_cmd[line]}" && :' __fake_cmd[whole]=
  __fake_cmd[text]="{ __fake_cmd_resume; $4; $__fake_cmd_status; } ${HIDDEN}; { $__fake_cmd_code"'
}; ${AFTER}
${AFTER}'
}
__fake_cmd_resume() {
  [[ ! \${__fake_cmd[whole]} ]] || __fake_cmd[line]=
  __fake_cmd[text]= __fake_cmd[stage]=running
  __fake_cmd_say began
  [[ ! \${__fake_cmd[flags]} ]] || builtin set "-\${__fake_cmd[flags]}"
}`;

const LABEL = LABEL_VARIABLES.map((name) => `$${name}`).join(' ');

/**
 * `shift 1 2` is an error after which bash goes straight back to reading commands, out of any function, loop, `source`
 * and `eval`. That ends a line and spares the shell.
 */
const END = `__fake_cmd_say() { builtin printf '\\0@%s %s\\0' "$1" "\${__fake_cmd[serial]}\${2+ $2}" >&${FD.report}; }
__fake_cmd_leave_line() { builtin shift 1 2 2>&${FD.null}; }
__fake_cmd_in_line() { [[ \${__fake_cmd[stage]} == running && $BASHPID == $$ ]]; }
__fake_cmd_abort() { if __fake_cmd_in_line; then __fake_cmd[aborted]=$1; __fake_cmd_leave_line; fi; }
__fake_cmd_failed() { [[ $- != *e* ]] || __fake_cmd_abort "$1"; }
__fake_cmd_note() {
  if [[ \${__fake_cmd[stage]} == running ]]; then
    __fake_cmd[flags]=\${-//[!aeuvx]} __fake_cmd[options]=$SHELLOPTS
  elif [[ \${__fake_cmd[stage]} != begun ]]; then builtin return 0; fi
  builtin set +aeuvx +o history
  [[ \${__fake_cmd[how]} != *bashrc* ]] || builtin unset -f exec
  if builtin declare -F exec; then __fake_cmd_exec=(command exec); else __fake_cmd_exec=(exec); fi
  __fake_cmd[stage]=over __fake_cmd[status]=\${__fake_cmd[aborted]:-$1} __fake_cmd[piped]=
  [[ \${__fake_cmd[how]} != *hooks* || ! \${__fake_cmd[whole]} ]] || __fake_cmd[last]=$2
}
__fake_cmd_note_end() {
  builtin local __fake_cmd_code
  __fake_cmd_note "$1" "$2"
  __fake_cmd_pipe=("\${@:3}")
  for __fake_cmd_code in "\${@:3}"; do
    [[ $__fake_cmd_code == 0 && \${__fake_cmd[piped]} && -o pipefail ]] || __fake_cmd[piped]=$__fake_cmd_code
  done
}
__fake_cmd_after() {
  __fake_cmd_same ${FD.usersErr} ${FD.savedErr} || __fake_cmd_keep ${FD.usersErr} ${FD.savedErr}
  if [[ $PROMPT_COMMAND ]] && __fake_cmd_has_own_hooks && ! builtin printf -v PROMPT_COMMAND %s "$PROMPT_COMMAND"
  then :; else __fake_cmd_run_hooks || :; fi
  __fake_cmd_hide_prompts || :
  __fake_cmd[left]=1
  __fake_cmd_leave_line
}
__fake_cmd_ending() {
  [[ $1 == "\${__fake_cmd[serial]}" ]] || builtin return 0
  __fake_cmd_note "$2" "$3"
  [[ \${__fake_cmd[left]}\${__fake_cmd[aborted]} ]] || (($2 != 130)) || __fake_cmd[status]=$2
}
__fake_cmd_late_hooks() { __fake_cmd_has_own_hooks || __fake_cmd_run_hooks <&${FD.in}; }
__fake_cmd_fence() {
  builtin printf "$1" >&${FD.out}
  [[ ! $2 ]] || builtin printf "$1" >&${FD.err}
}
__fake_cmd_end() {
  [[ $1 == "\${__fake_cmd[serial]}" && \${__fake_cmd[stage]} == over ]] || builtin return 0
  __fake_cmd_hide_prompts
  __fake_cmd_fence "$2" "$3"
  builtin printf '\\0@label %s %s\\0@folder %s ' "$1" "${LABEL}" "$1" >&${FD.state}
  builtin pwd >&${FD.state}
  builtin printf '\\0' >&${FD.state}
  __fake_cmd_say ended "\${__fake_cmd[status]}"
  __fake_cmd[stage]=idle
}
__fake_cmd_is_default() { __fake_cmd_same "$1" ${FD.out} || __fake_cmd_same "$1" ${FD.err}; }
__fake_cmd_snapshot() {
  builtin local __fake_cmd_redirected=
  __fake_cmd_is_default ${FD.savedOut} || __fake_cmd_redirected=1
  __fake_cmd_is_default ${FD.usersErr} || __fake_cmd_redirected+=2
  __fake_cmd[arguments]=; (($# == 0)) || builtin printf -v '__fake_cmd[arguments]' ' %q' "$@"
  __fake_cmd_show_prompts
  __fake_cmd_list "\${__fake_cmd[options]}" "\${__fake_cmd[arguments]}"
  __fake_cmd_hide_prompts
  __fake_cmd_say listed "$__fake_cmd_redirected"
}
__fake_cmd_exiting() {
  __fake_cmd_in_line || builtin return 0
  __fake_cmd_note 0 ''
  __fake_cmd_list_globals "\${__fake_cmd[options]}" "\${__fake_cmd[arguments]}"
}
__fake_cmd_exit() {
  if [[ $2 == -- ]]; then builtin set -- "$1" "\${@:3}"; fi
  if (($# == 2)) && [[ $2 =~ ^[-+]?[0-9]{1,18}$ ]]; then __fake_cmd_abort "$((\${2%%[0-9]*}10#\${2#[-+]} & 255))"
  elif (($# == 1)); then __fake_cmd_abort "$1"; fi
  builtin return "$1"
}
exit() { { __fake_cmd_exit "$?" "$@" && :; } ${HIDDEN}; builtin exit "$@"; }`;

/** Without a terminal there is no job control, as with `ssh -T`, but these two can still do what is expected. */
const WITHOUT_JOB_CONTROL = `${BASH_SETSID}
fg() { builtin wait "\${@:-%%}"; }`;

/**
 * The first that the shell reads. Editing is turned on, as `bind` expects, within an `eval`, so that bash still reads
 * without readline. A newer bash then runs no PROMPT_COMMAND of its own, which is found out by trying.
 */
export function setUpScript(hasTerminal: boolean, firstLimit: number): string {
  return `set +o history; history -s :; history -c; export -n HISTFILE
declare -A __fake_cmd=([stage]=idle [limit]=${firstLimit} [options]=$SHELLOPTS)
shopt -s extglob
${[DESCRIPTORS, PROMPTS, BEGIN, END, bashListing(FD.state), hasTerminal ? '' : WITHOUT_JOB_CONTROL].join('\n')}
shopt -u extglob
__fake_cmd_exec=(exec)
__fake_cmd_keep ${FD.state} 3; exec </proc/self/fd/0 3>&-; __fake_cmd_keep ${FD.null} 3 3>/dev/null
for fd in ${FD.terminal} ${FD.in} ${FD.out} ${FD.err} ${FD.usersErr}; do __fake_cmd_keep $fd 1; done; unset fd
__fake_cmd_keep ${FD.report} ${BACK_CHANNEL}; exec ${BACK_CHANNEL}>&- 2>&${FD.report}
__fake_cmd_hide_prompts
eval 'set -o emacs; __fake_cmd_leave_line'
__fake_cmd[hook]=\${PROMPT_COMMAND+set}; PROMPT_COMMAND='__fake_cmd[prompts]=1'
PROMPT_COMMAND=; [[ \${__fake_cmd[hook]} ]] || unset PROMPT_COMMAND
[ "$(ulimit -S -x)" -lt ${Math.floor(firstLimit / 2)} ] || ulimit -S -x 0
`;
}
