# shellcheck shell=bash disable=SC2034,SC2154
# This part is for both bash and zsh.

# Sets `kind` from the row of a word, and fails if it has none. In an option, - and _ are alike.
_fake_cmd_find() {
  local row word
  for row in "${rows[@]}"; do
    word=${row%%\|*}
    [[ $word == "$1" || ($1 == --* && ${word//_/-} == "${1//_/-}") ]] || continue
    row=${row#*\|}
    kind=${row%%\|*}
    return 0
  done
  return 1
}

# Offers the words of the rows that are of one sort: options, commands, or the commands that need no DIR.
_fake_cmd_offer_rows() {
  local row
  for row in "${rows[@]}"; do
    case $1:$row in
    options:-* | commands:*\|command\|* | commands:*\|alone\|* | alone:*\|alone\|*)
      candidates+=("${row%%\|*}:${row#*\|*\|}")
      ;;
    esac
  done
}

# Offers what a value or an operand of this kind may be.
_fake_cmd_offer_kind() {
  local word
  case $1 in
  files | folders) paths=$1 ;;
  choices*) while read -r word; do candidates+=("$word"); done <<<"$(tr ' ' '\n' <<<"${1#choices }")" ;;
  names)
    # From /, since a folder named ls-names would be taken for DIR.
    while read -r word; do
      [[ -z $word ]] || candidates+=("$word")
    done <<<"$(builtin cd / >/dev/null && command fake-cmd-client ls-names --quiet 2>/dev/null </dev/null)"
    ;;
  esac
}

# Takes the word being completed, the program, and the words between them. Sets `candidates`, each WORD or
# WORD:DESCRIPTION, and sets `paths` to files or folders if those may stand here.
_fake_cmd_candidates() {
  local current=$1 program=${2##*/} place word kind value='' has_dir='' has_operand='' is_help=''
  local -a rows
  place=$program
  shift 2
  _fake_cmd_rows "$place"
  for word in "$@"; do
    if [[ -n $value ]]; then
      value=
    elif [[ $word == -- || $word == --rsh ]]; then
      return
    elif [[ $word == -?* ]]; then
      if _fake_cmd_find "$word" && [[ $kind != switch ]]; then value=$kind; fi
    elif [[ -z $has_dir ]] && { [[ $program != fake-cmd-client || -d $word ]] || ! _fake_cmd_find "$word"; }; then
      has_dir=1
    elif [[ -z $has_operand && $word != : ]] && _fake_cmd_find "$word"; then
      has_dir=1
      place+=" $word"
      _fake_cmd_rows "$place"
      if [[ -z $is_help ]] && _fake_cmd_find : && [[ $kind == commands ]]; then
        is_help=1 place=$program
        _fake_cmd_rows "$place"
      fi
    elif [[ $place == "$program" ]]; then
      # The rest is a line for the server.
      return
    else
      has_operand=1
    fi
  done
  if [[ -n $is_help ]]; then
    _fake_cmd_offer_rows commands
  elif [[ -n $value ]]; then
    _fake_cmd_offer_kind "$value"
  elif [[ $current == --*=* ]]; then
    if _fake_cmd_find "${current%%=*}"; then _fake_cmd_offer_kind "$kind"; fi
  elif [[ $current == -* ]]; then
    _fake_cmd_offer_rows options
  elif [[ -z $has_dir ]]; then
    paths=folders
    [[ $program == fake-cmd-server || $current == */* ]] || _fake_cmd_offer_kind names
    if [[ $program == fake-cmd-client && -n ${FAKE_CMD_DIR-} ]]; then
      _fake_cmd_offer_rows commands
    else
      _fake_cmd_offer_rows alone
    fi
  else
    [[ -n $has_operand ]] || _fake_cmd_offer_rows commands
    if _fake_cmd_find :; then _fake_cmd_offer_kind "$kind"; fi
  fi
}
