// The shell code around a line that has a container of its own. It lists the shell's state before and after the line.
import { BACK_CHANNEL } from '../../sandbox/streams/back-channel.js';
import { bashListing, POSIX_LISTING } from './list.js';

/** Out of the way of the descriptors that people use. */
const REPORT_FD = 251;

/** Comes before the line and after it. */
export const NOTE = '{ __fake_cmd_note "$@"; } 2>/dev/null';

/**
 * The user's programs must not inherit the report's pipe. While the braces have it closed, bash keeps it as descriptor
 * 10, closed on exec, and a copy of that is closed on exec too.
 */
export const BASH_REPORTER = `{ exec ${REPORT_FD}>&10; } ${BACK_CHANNEL}>&- 2>/dev/null
exec ${BACK_CHANNEL}>&-
${bashListing(REPORT_FD)}
__fake_cmd_note() {
  __fake_cmd_code=$? __fake_cmd_options=$SHELLOPTS$__fake_cmd_traced __fake_cmd_nested=\${FUNCNAME[1]:+_globals}
  [[ $__fake_cmd_stage == sent ]] && builtin return "$__fake_cmd_code"
  [[ $__fake_cmd_stage ]] && { builtin set +aeuvx; builtin trap - DEBUG ERR RETURN; }
  if [[ ! $__fake_cmd_nested ]]; then
    __fake_cmd_arguments=; (($# == 0)) || builtin printf -v __fake_cmd_arguments ' %q' "$@"
  fi
  __fake_cmd_list$__fake_cmd_nested "$__fake_cmd_options" "$__fake_cmd_arguments" || :
  if [[ $__fake_cmd_stage ]]; then __fake_cmd_stage=sent; builtin return "$__fake_cmd_code"; fi
  __fake_cmd_stage=begun __fake_cmd_traced=
  builtin export -n "\${!__fake_cmd_@}"
}
__fake_cmd_stage=
trap '${NOTE}' EXIT`;

/**
 * With these traps, TERM and HUP end the shell only after the program that it waits for, which may handle the signal.
 */
export const BASH_SIGNALS = `__fake_cmd_signal() {
  (($2 > 0 && $2 < 128)) && builtin exit $2
  builtin trap - $1
  builtin kill -s $1 $$
}
trap '{ __fake_cmd_signal TERM $?; } 2>/dev/null' TERM
trap '{ __fake_cmd_signal HUP $?; } 2>/dev/null' HUP`;

/**
 * With job control each command leads a process group, so setsid forks and returns at once. Running it twice gives
 * a shell without job control the same behaviour.
 */
export const BASH_SETSID = `setsid() { command setsid setsid "$@"; }`;

export const POSIX_REPORTER = `__fake_cmd_note() {
  __fake_cmd_code=$?
  [ "$__fake_cmd_stage" = sent ] && return $__fake_cmd_code
  [ "$__fake_cmd_stage" ] && set +aeuvx
  { ${POSIX_LISTING}; } >&${BACK_CHANNEL}
  if [ "$__fake_cmd_stage" ]; then __fake_cmd_stage=sent; else __fake_cmd_stage=begun; fi
  return $__fake_cmd_code
}
__fake_cmd_stage=
trap '${NOTE}' EXIT
trap '${NOTE}; trap - INT; kill -s INT $$' INT`;

export const NO_REPORTER = '__fake_cmd_note() { return $?; }';
