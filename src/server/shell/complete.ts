// The `complete` request. It runs in a container of its own, from the snapshot, so that a slow or broken completion
// can't hold up or change the session's shell.
import type { Params, Result } from '../../protocol/messages/requests.js';
import { shellWord } from '../../protocol/messages/spec.js';
import type { Ask } from './capture.js';
import { COMPLETION_FILES } from './live/bashrc.js';

const MOST_WORDS = 2000;

/** In sh. `expand` sets `start` to its argument, with `~`, `$NAME` or `${NAME}` at its beginning expanded. */
const PATHS = `__fake_cmd_expand() {
  start=$1 name=\${1%%/*}
  case $1 in '~/'*) start=$HOME/\${1#*/}; return ;; '$'*/*) ;; *) return ;; esac
  name=\${name#?}; name=\${name#'{'}; name=\${name%'}'}
  case $name in '' | [0-9]* | *[!A-Za-z0-9_]*) ;; *) eval "start=\\$$name/\\\${1#*/}" ;; esac
}
__fake_cmd_paths() {
  [ "$1" != '~' ] || { printf '~/\\0'; return; }
  __fake_cmd_expand "$1"
  for path in "$start"*; do
    case $path in . | .. | */. | */..) continue ;; esac
    if [ -d "$path" ]; then path=$path/; elif [ ! -e "$path" ] && [ ! -L "$path" ]; then continue; fi
    printf '%s\\0' "$1\${path#"$start"}"
  done
}`;

/**
 * In bash, with the word to complete and then the command's earlier words. It fails if only paths are left to try. It
 * does what readline would: finds the command's completion, lets bash-completion load one, and calls it.
 */
const WORDS = `word=$1; shift
if [[ $word =~ ^(\\$\\{?)([A-Za-z0-9_]*)$ ]]; then
  for name in $(compgen -v -- "\${BASH_REMATCH[2]}"); do
    [[ $name == __fake_cmd* ]] && continue
    [[ $word == '\${'* ]] && name+='}'
    printf '%s\\0' "\${BASH_REMATCH[1]}$name$([[ -d \${!name-} ]] && echo /)"
  done 2>/dev/null
  return 0
fi
[[ $word == '$'* ]] && return 1
if (($# == 0)); then
  [[ $word == */* || $word == [.~]* ]] && return 1
  compgen -c -X '__fake_cmd*' -- "$word" | while IFS= read -r name; do printf '%s\\0' "$name"; done
  return 0
fi
exec 3>&1 >/dev/null
find_spec() { spec=$(complete -p -- "$1" || complete -p -- "\${1##*/}"); }
if ! find_spec "$1"; then
  while IFS= read -r file; do [[ $file == /*/bash_completion ]] && . "$file"; done <<<"\${${COMPLETION_FILES}-}"
  declare -F _init_completion || . /usr/share/bash-completion/bash_completion || . /etc/bash_completion
  while IFS= read -r file; do [[ $file == /*/bash_completion ]] || . "$file"; done <<<"\${${COMPLETION_FILES}-}"
  find_spec "$1" || { _completion_loader "$1"; find_spec "$1"; }
else
  . /usr/share/bash-completion/bash_completion || . /etc/bash_completion
fi
COMP_WORDS=("$@" "$word") COMP_CWORD=$# COMP_LINE="$* $word" COMP_TYPE=9 COMP_KEY=9 COMP_WORDBREAKS=$' \\t\\n'
COMP_POINT=\${#COMP_LINE} COMPREPLY=() options=$spec
compopt() { [[ $1 == +o ]] || options+=" $*"; }
eval "parts=(\${spec#complete })"
actions=()
for ((at = 0; at < \${#parts[@]} - 1; at++)); do
  case \${parts[at]} in
    -F) "\${parts[++at]}" "$1" "$word" "\${!#}" ;;
    -C) mapfile -t COMPREPLY < <(export COMP_LINE COMP_POINT COMP_KEY COMP_TYPE; eval "\${parts[at + 1]}"' "$1" "$word" "\${!#}"'); ((++at)) ;;
    -o) ((++at)) ;;
    *) actions+=("\${parts[at]}") ;;
  esac
done
((\${#actions[@]} == 0)) || mapfile -t -O \${#COMPREPLY[@]} COMPREPLY < <(compgen "\${actions[@]}" -- "$word")
exec >&3
for name in "\${COMPREPLY[@]}"; do
  __fake_cmd_expand "$name"
  [[ $options == *filenames* && -d $start ]] && name=\${name%/}/
  printf '%s\\0' "\${name% }"
done
((\${#COMPREPLY[@]} > 0))`;

/** The user's options and functions must not change how this script runs. */
const CLEAN_SLATE = `set +aefuvx; unset IFS GLOBIGNORE; shopt -u failglob nullglob; shopt -s extglob progcomp
unset -f printf compgen complete eval read echo mapfile`;

function scriptFor(prefix: string, words: string[] | undefined): string {
  const paths = `__fake_cmd_paths ${shellWord(prefix)}`;
  if (!words) return `${CLEAN_SLATE}\n${PATHS}\n${paths}`;
  const define = `eval ${shellWord(`__fake_cmd_words() {\n${WORDS}\n}`)}`;
  const complete = `(${define}; __fake_cmd_words ${[prefix, ...words].map(shellWord).join(' ')})`;
  return `${CLEAN_SLATE}\n${PATHS}\n[ "$BASH_VERSION" ] && ${complete} || ${paths}`;
}

/** What may go on from `prefix`. Without a shell's state, that is only paths, as a command would see them. */
export async function complete(ask: Ask, params: Params<'complete'>): Promise<Result<'complete'>> {
  const { prefix, place, words, shellState, interactive } = params;
  const { stdout } = await ask(
    shellState
      ? { command: { kind: 'line', line: scriptFor(prefix, words) }, ...place, shellState, interactive }
      : {
          command: { kind: 'argv', argv: ['/bin/sh', '-c', `${PATHS}\n__fake_cmd_paths "$1"`, 'sh', prefix] },
          ...place,
        },
  );
  return { paths: [...new Set(stdout.split('\0').slice(0, -1))].slice(0, MOST_WORDS) };
}
