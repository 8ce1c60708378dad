// The steps of `put` and `get` on the server. The client decides everything, and a step only hands its lists of names to
// tools that both GNU and busybox have. No step runs its input, so the audit log can show a transfer by its name.

/** A line for each path, ended by what no path can hold. */
const STAT = `stat -c '%f,%h,%d:%i %s %Y %n//'`;
/** Also the room that a file takes, as a count of blocks and their size. */
const STAT_WITH_ROOM = STAT.replace('%i', '%i,%bx%B');
/** Also the times of the last write and the last change, as finely as they are kept. busybox gives that only as text. */
const STAT_WITH_TIMES = STAT_WITH_ROOM.replace('%B', '%B,%y,%z,');

/** Makes `$p` absolute, with `~` as the home. */
export const ABSOLUTE = `case $p in '~' | '~/'*) p=$HOME\${p#?} ;; /*) ;; *) p=$PWD/$p ;; esac`;

/** Statuses that mean something to the client. */
export const STEP_STATUS = { notDelivered: 97, takenOver: 98, mismatch: 99 };

/**
 * $1 the destination folder, which becomes `$top`; $2 this attempt's staging folder in it, which becomes `$stage`.
 * The tar of busybox obeys the umask in spite of `p`.
 */
const IN_STAGE = `p=$1; ${ABSOLUTE}; cd -P "$p" || exit; top=$PWD; stage=$top/$2; export TAR_OPTIONS=; umask 0
fail() { [ -d "$stage" ] || exit ${STEP_STATUS.takenOver}; exit "\${1:-1}"; }
cd "$stage" || fail`;

const listing = (stat: string, depth = ''): string => `p=$1; ${ABSOLUTE}
case $p in */ | */. | */..) [ -d "$p" ] || { echo "there is no folder $p" >&2; exit 1; }; cd -P "$p" && p=$PWD || exit ;; esac
IFS=; if [ -e "$p" ] || [ -L "$p" ]; then set -- "$p"; else set -- "\${p%/*}"/\${p##*/}; fi
for p; do
  [ -e "$p" ] || [ -L "$p" ] || { echo "there is no $p" >&2; exit 1; }
  cd -P "\${p%/*}/" && printf '%s\\0' "\${PWD%/}/\${p##*/}" && find "./\${p##*/}"${depth} -exec ${stat} {} + && printf '\\0' || exit
done`;

export const STEPS = {
  /**
   * $1 and $2 as for IN_STAGE, $3 the digest of the sources, $4 `own` if the destination's mode is to be replaced.
   * Takes over what an earlier attempt has staged. That attempt may still be running, so it keeps its folders.
   * Prints `links` if hard links work here, a NUL, and what is staged.
   */
  'put: prepare': `p=$1; ${ABSOLUTE}; [ -d "$p" ] || { echo "there is no folder $p" >&2; exit 1; }
[ "$4" != own ] || [ -w "$p" ] || chmod u+rwx "$p" 2>/dev/null
cd -P "$p" || exit; outer=\${2%/*} new=\${2#*/}
[ -d "$outer" ] || why=$(mkdir -m 700 "$outer" 2>&1) || { echo "can't write in $p: \${why##*: }" >&2; exit 1; }
[ -O "$outer" ] && [ ! -L "$outer" ] || { echo "$p/$outer is somebody else's" >&2; exit 1; }
cd "./$outer" && mkdir "$new" && : >"$new/probe" || exit
ln "$new/probe" "$new/probe2" 2>/dev/null && printf links; printf '\\0'
for old in v[12]-"$3"*; do
  [ -d "$old/tree" ] || continue
  case $old in v1-*) held=$old-$new ;; *) held=$new-old ;; esac
  mv "$old" "$held" || continue
  { [ "$held" = "$new-old" ] && [ -e "$new/probe2" ] && cp -RPl "$held/tree" "$new/taken"; } 2>/dev/null ||
    { rm -rf "$new/taken"; cp -RPp "$held/tree" "$new/taken" 2>/dev/null; }
  mv "$new/taken" "$new/tree"; break
done
for old in *; do [ "$old" = "$new" ] || rm -rf "./$old" 2>/dev/null; done
mkdir -p "$new/tree" && cd "./$new/tree" && find . -mindepth 1 -exec ${STAT} {} +`,

  /**
   * $3 the bytes that are staged, $4 the mode, $5 the time. The input is the file's name in `printf %b` form, a newline
   * and the rest of the file. It goes on in a copy, since an earlier attempt may still be writing to the original.
   */
  'put: resume': `${IN_STAGE}
IFS= read -r name && name=$(printf '%b/' "$name") && name=tree/\${name%/} &&
head -c "$3" "$name" >copy && exec 3>>copy && mv -f copy "$name" && cat >&3 && exec 3>&- &&
chmod "$4" "$name" && touch -c -d "@$5" "$name" && [ -d "$stage" ] || fail`,

  /** Prints `holes` if the tools here can write a sparse file, which those of busybox can't. */
  'put: ask for holes': `case $(tar --version 2>&1)$(dd --version 2>&1) in *GNU*coreutils*) printf holes ;; esac`,

  /** As `put: resume`, but blocks of zeros become holes. */
  'put: resume sparse': `${IN_STAGE}
IFS= read -r name && name=$(printf '%b/' "$name") && name=tree/\${name%/} &&
cp --sparse=always "$name" copy && chmod 600 copy && truncate -s "$3" copy && exec 3<>copy && mv -f copy "$name" &&
dd bs=4096 seek="$3" iflag=fullblock oflag=seek_bytes conv=sparse,notrunc status=none >&3 && exec 3>&- &&
chmod "$4" "$name" && touch -c -d "@$5" "$name" && [ -d "$stage" ] || fail`,

  /** The input is an archive of `tree` and some lists. Verifies it, and prints what now exists at its entries' destinations. */
  'put: unpack': `${IN_STAGE}
tar xpof - && read -r sum <sum && [ -d "$stage" ] || fail
case $(xargs -0 -r cat <files | sha256sum) in "$sum"*) ;; *)
  [ -d "$stage" ] || fail; cd / && rm -rf "\${stage%/*}"; exit ${STEP_STATUS.mismatch} ;;
esac
xargs -0 -r -n 2 chmod <modes || fail
[ ! -s link-times ] || case $(tar --version 2>&1) in *GNU*) ;; *) xargs -0 -n 2 touch -h -d <link-times ;; esac
cd "$top" && xargs -0 -r ${STAT} <"$stage/places" 2>/dev/null; [ -d "$stage" ] || fail`,

  /** The input is an archive of lists. Removes files, sets modes and times, and prints what `put: unpack` does. */
  'put: adjust': `${IN_STAGE}
tar xof - && cd "$top" || fail; status=0
xargs -0 -r chmod u+rwx <"$stage/unlock" 2>/dev/null
xargs -0 -r rm -f <"$stage/old-files" || status=1
xargs -0 -r rmdir <"$stage/old-folders" || status=1
for list in "$stage"/new-mode=*; do [ ! -f "$list" ] || xargs -0 chmod "\${list##*=}" <"$list" || status=1; done
for list in "$stage"/new-time=*; do [ ! -f "$list" ] || xargs -0 touch -c -h -d "@\${list##*=}" <"$list" || status=1; done
xargs -0 -r ${STAT} <"$stage/places" 2>/dev/null; [ -d "$stage" ] || fail; exit $status`,

  /** Prints what there is of the names in the input. */
  'put: inspect': `${IN_STAGE}
cd "$top" && xargs -0 -r ${STAT} 2>/dev/null; [ -d "$stage" ] || fail`,

  /**
   * $3 `link` or `move`, $4 `first` or `last` try, $5 and $6 the destination's own mode and time if it gets any.
   * The input is an archive of lists. Each of `moves` is a folder, two slashes, and names with slashes between them.
   */
  'put: deliver': `${IN_STAGE}
tar xof - && xargs -0 -r rm -rf <drop && cd "$top" || fail
trap '' HUP INT TERM; undelivered= status=0
xargs -0 -r chmod u+rwx <"$stage/unlock" 2>/dev/null; xargs -0 -r rm -f <"$stage/unlink"
if [ "$3" = link ]; then cp -RPlf "$2/tree/." .; else
  xargs -0 -r sh -c 'set -f; IFS=/; top=$1 tree=$2 status=0; shift 2
    for batch; do cd "$tree/\${batch%%//*}" && mv -f -- \${batch#*//} "$top/\${batch%%//*}/" || status=1; done
    exit $status' sh "$top" "$stage/tree" <"$stage/moves"
fi || undelivered=yes
[ -z "$undelivered" ] || [ "$4" = last ] || fail ${STEP_STATUS.notDelivered}
[ -d "$stage" ] || fail
[ ! -s "$stage/folders" ] || tar xpof - <"$stage/folders" || status=1
for list in "$stage/$4"-chmod-*; do [ ! -f "$list" ] || xargs -0 chmod "\${list##*-}" <"$list" || status=1; done
[ -z "$undelivered" ] || fail ${STEP_STATUS.notDelivered}
rm -rf "\${stage%/*}" 2>/dev/null
[ -z "$5" ] || { touch -c -d "@$6" . && chmod "$5" .; } || status=1
exit $status`,

  /** $1 an operand, $2 a depth. For each thing that it names: its absolute path, a NUL, what `find` shows of it, a NUL. */
  'get: list': `depth=$2; ${listing(STAT_WITH_TIMES, ' -maxdepth "$depth"')}`,

  /** The input is names. Only GNU tar reads TAR_OPTIONS, and only it would take a backslash for an escape. */
  'get: pack': `cd / && TAR_OPTIONS='--format=gnu --no-unquote --hard-dereference' xargs -0 tar cf - --`,

  /** $1 the first byte to print, counted from 1, $2 how many to print. The input is the file's name. */
  'get: resume': `cd / && xargs -0 tail -c "+$1" | head -c "$2"`,

  /** The input is names. A file that can't be read gets no sum. */
  'get: sum': `cd / && xargs -0 sha256sum`,

  /** The input is pairs of a size and a name. Prints a line for each, with the sum of that many bytes. */
  'get: sum starts': `cd / && xargs -0 -n 2 sh -c 'head -c "$1" "$2" | sha256sum' sh`,

  /** Prints what there is of the names in the input. */
  'tree: stat': `cd / || exit; xargs -0 ${STAT_WITH_TIMES} 2>/dev/null; :`,

  /**
   * The input is folders. Prints what they hold, and fails if any of that can't be read. A name has to begin with `./`, or
   * `find` would take `-exec` in the input for an order.
   */
  'tree: list': `cd / && xargs -0 sh -c 'for name; do case $name in ./*) ;; *) exit 1 ;; esac; done
exec find "$@" -mindepth 1 -maxdepth 1 -exec ${STAT_WITH_TIMES.replaceAll("'", '"')} {} +' sh`,

  /** The input is names. Prints one sum of all their contents. */
  'tree: sum': `cd / && xargs -0 cat | sha256sum`,

  /** The input is links. For each, prints a NUL, and then its target and a newline if it can. */
  'tree: targets': `cd / && xargs -0 sh -c 'for link; do printf "\\0"; readlink "$link" || :; done' sh`,
};

export type TransferStep = keyof typeof STEPS;

/** Released clients run each step as a command of its own. These are the steps that they have besides, or in another form. */
export const RELEASED_STEPS: [name: string, script: string][] = [
  ['put: locate', `p=$1; ${ABSOLUTE}; [ ! -d "$p" ] || printf folder`],
  ['get: list', listing(STAT)],
  ['get: list', listing(STAT_WITH_ROOM)],
];
