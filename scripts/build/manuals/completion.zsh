_fake-cmd() {
  local paths='' found=1
  local -a candidates
  _fake_cmd_candidates "$PREFIX" "${(@Q)words[1,CURRENT-1]}"
  [[ $PREFIX != --*=* ]] || compset -P 1 '*='
  (( $#candidates )) && _describe 'fake-cmd' candidates && found=0
  case $paths in
  files) _files && found=0 ;;
  folders) _path_files -/ && found=0 ;;
  esac
  return found
}

# The file is either loaded from $fpath, at the first Tab, or sourced.
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
  _fake-cmd "$@"
else
  compdef _fake-cmd PROGRAMS
fi
