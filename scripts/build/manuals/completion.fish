# Prints the kind of a word at a place, and fails if it has no row there. In an option, - and _ are alike.
function __fake_cmd_kind -a place word
  string match -q -- '--*' $word; and set word (string replace -a -- _ - $word)
  for row in (__fake_cmd_rows $place)
    set -l fields (string split -m 2 -- '|' $row)
    if contains -- $word $fields[1] (string match -- '--*' $fields[1] | string replace -a -- _ -)
      echo $fields[2]
      return 0
    end
  end
  return 1
end

# Offers the words of the rows whose word and kind match a pattern.
function __fake_cmd_offer_rows -a place pattern
  __fake_cmd_rows $place | string match -er -- $pattern | string replace -r -- '\|[^|]*\|' \t
end

# Offers what a value or an operand of this kind may be.
function __fake_cmd_offer_kind -a kind current
  switch "$kind"
    case files
      __fish_complete_path "$current"
    case folders
      __fish_complete_directories "$current"
    case 'choices *'
      string split ' ' $kind | tail -n +2
    case names
      # From /, since a folder named ls-names would be taken for DIR.
      sh -c 'cd / && exec fake-cmd-client ls-names --quiet' 2>/dev/null </dev/null
  end
end

function __fake_cmd_candidates
  set -l words (commandline -opc)
  set -l current (commandline -ct)
  set -l program (string replace -r -- '.*/' '' $words[1])
  set -l place $program
  set -l commands '^[^|]*\|(?:command|alone)\|'
  set -l value
  set -l has_dir
  set -l has_operand
  set -l is_help
  set -e words[1]
  for word in $words
    set -l kind (__fake_cmd_kind $place $word)
    if test -n "$value"
      set value
    else if contains -- $word -- --rsh
      return
    else if string match -qr -- '^-.' $word
      test "$kind" = switch; or set value $kind
    else if test -z "$has_dir"; and begin
        test $program != fake-cmd-client; or test -d $word; or test -z "$kind"
      end
      set has_dir 1
    else if test -z "$has_operand"; and contains -- "$kind" command alone
      set has_dir 1
      set place "$place $word"
      if test -z "$is_help"; and contains -- commands (__fake_cmd_kind $place :)
        set is_help 1
        set place $program
      end
    else if test $place = $program
      # The rest is a line for the server.
      return
    else
      set has_operand 1
    end
  end
  if test -n "$is_help"
    __fake_cmd_offer_rows $place $commands
  else if test -n "$value"
    __fake_cmd_offer_kind $value "$current"
  else if string match -q -- '--*=*' "$current"
    set -l parts (string split -m 1 -- = $current)
    set -l kind (__fake_cmd_kind $place $parts[1])
    __fake_cmd_offer_kind "$kind" "$parts[2]" | while read -l line
      printf '%s=%s\n' $parts[1] $line
    end
  else if string match -q -- '-*' "$current"
    __fake_cmd_offer_rows $place '^-'
  else if test -z "$has_dir"
    __fake_cmd_offer_kind folders "$current"
    test $program = fake-cmd-server; or __fake_cmd_offer_kind names
    if test $program = fake-cmd-client; and test -n "$FAKE_CMD_DIR"
      __fake_cmd_offer_rows $place $commands
    else
      __fake_cmd_offer_rows $place '^[^|]*\|alone\|'
    end
  else
    test -n "$has_operand"; or __fake_cmd_offer_rows $place $commands
    set -l kind (__fake_cmd_kind $place :)
    __fake_cmd_offer_kind "$kind" "$current"
  end
end

for program in PROGRAMS
  complete -c $program -e
  complete -c $program -f -a '(__fake_cmd_candidates)'
end
