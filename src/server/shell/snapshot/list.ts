// Shell code that lists a shell's state, for listing.ts to read. Names of its own begin with __fake_cmd_, and it says
// `builtin` because the user may have a function of any name.

/** A listing is a series of sections, each after a NUL, which no shell value can hold. No other section can equal these. */
export const MARK = { begin: 'listing', end: 'whole' };

/**
 * A trap may run inside a function, whose local variables hide the global ones. `-t` means nothing for a variable, so it
 * can mark the global one, and each `unset` uncovers the next. It needs bash 4.4, and is written so that 4.2 can parse it.
 */
const DROP_LOCALS = `for __fake_cmd_name in $(builtin compgen -v); do
    case $__fake_cmd_name in BASH* | FUNCNAME | DIRSTACK | __fake_cmd*) continue ;; esac
    builtin declare -gt "$__fake_cmd_name"
    for __fake_cmd_frame in "\${FUNCNAME[@]}"; do
      [[ \${!__fake_cmd_name@a} == *t* ]] || builtin test -R "$__fake_cmd_name" && break
      builtin unset -v "$__fake_cmd_name"
    done
    builtin declare -g +t "$__fake_cmd_name"
  done`;

/**
 * Defines `__fake_cmd_list OPTIONS ARGUMENTS`, which neither forks nor changes the shell, and `__fake_cmd_list_globals`,
 * for use within a function. Each command is redirected by itself, since a trap may run between two of them, and print.
 */
export function bashListing(descriptor: number): string {
  return `__fake_cmd_section() { builtin printf '\\0' >&${descriptor}; builtin "$@" >&${descriptor}; }
__fake_cmd_list() {
  builtin local __fake_cmd_at
  __fake_cmd_section printf ${MARK.begin}
  __fake_cmd_section declare -p
  __fake_cmd_section pwd
  __fake_cmd_section umask
  __fake_cmd_section alias -p
  __fake_cmd_section printf '%s\\n' "$1" "$BASHOPTS"
  __fake_cmd_section ulimit -Sa
  __fake_cmd_section ulimit -Ha
  __fake_cmd_section printf %s "$2"
  __fake_cmd_section declare -F
  __fake_cmd_section declare -f
  __fake_cmd_section complete -p
  for ((__fake_cmd_at = \${#DIRSTACK[@]} - 1; __fake_cmd_at > 0; __fake_cmd_at--)); do
    __fake_cmd_section dirs -l "+$__fake_cmd_at"
  done
  __fake_cmd_section printf '${MARK.end}\\0'
}
__fake_cmd_list_globals() (
  builtin set +aefu
  if ((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 404)); then
    __fake_cmd_ifs=\${IFS-$' \\t\\n'} IFS=$'\\n'
    ${DROP_LOCALS}
    IFS=$__fake_cmd_ifs
  fi
  __fake_cmd_list "$@"
)`;
}

/** For an image without bash. It has only the first three sections. */
export const POSIX_LISTING = `printf '\\0${MARK.begin}\\0'; set; export -p; printf '\\0'; pwd; printf '\\0'; umask; printf '\\0${MARK.end}\\0'`;
