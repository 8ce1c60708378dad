# shellcheck shell=bash
_fake_cmd() {
  local line=${COMP_LINE:0:COMP_POINT} paths='' word current candidate last=-1
  local -a words=() candidates=()
  # Bash splits words at = and : too. What had no blank between it is joined again.
  for word in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
    if ((last < 0)) || [[ $line == [[:space:]]* ]]; then ((++last)) || true; fi
    line=${line#"${line%%[![:space:]]*}"}
    words[last]+=${line:0:${#word}}
    line=${line:${#word}}
  done
  current=${words[last]}
  _fake_cmd_candidates "$current" "${words[@]:0:last}"
  [[ $current != --*=* ]] || current=${current#*=}
  COMPREPLY=()
  for candidate in ${candidates[@]+"${candidates[@]}"}; do
    [[ ${candidate%%:*} != "$current"* ]] || COMPREPLY+=("${candidate%%:*}")
  done
  case $paths in
  files) compopt -o default ;;
  folders) compopt -o plusdirs ;;
  esac
}
