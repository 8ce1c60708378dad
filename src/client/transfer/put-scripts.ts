// What `put` runs on the server. Only sh, tar, find and the usual small tools are needed, from GNU or busybox.
import { STAT_FORMAT } from './entries.js';
import { ABSOLUTE } from './far-side.js';

/** $1 the destination. Prints `into` or `as`, a NUL, and its absolute path. */
export const LOCATE = `: put; p=$1; ${ABSOLUTE}
if [ -d "$p" ]; then printf 'into\\0%s' "$p"; else printf 'as\\0%s' "$p"; fi`;

/** $1 the destination folder, $2 and $3 the staging names. Lists what an earlier try has left. */
export const SURVEY = `: put; [ -d "$1" ] || { echo "there is no folder $1" >&2; exit 1; }
cd "$1" || exit
[ -d "$2" ] || why=$(mkdir -m 700 "$2" 2>&1) || { echo "can't write in $1: \${why##*: }" >&2; exit 1; }
[ -O "$2" ] && [ ! -L "$2" ] || { echo "$1/$2 is somebody else's" >&2; exit 1; }
cd "$2" && find . -mindepth 1 -maxdepth 1 ! -name "$3" -exec rm -rf {} + && mkdir -p "$3/tree" && cd "$3/tree" &&
find . -type f -exec stat -c '${STAT_FORMAT}' {} +`;

/** $1 a staged file, $2 its mode, $3 its time. */
export const APPEND = `: put; chmod u+w "$1" && cat >>"$1" && chmod "$2" "$1" && touch -d "@$3" "$1"`;

export const MISMATCH = 99;

/** $1 the staging folder, $2 the destination folder. Unpacks, verifies, and only then moves into place. */
export const UNPACK = `: put; cd "$1" && tar xpof - && cd tree || exit
[ ! -s ../sums ] || sha256sum -c ../sums >../verdict 2>&1 || { grep -v ': OK$' ../verdict >&2; cd / && rm -rf "\${1%/*}"; exit ${MISMATCH}; }
merge() (
  cd "$1" || exit
  for name in * .[!.]* ..?*; do
    [ -d "./$name" ] && [ ! -L "./$name" ] && [ -d "$2/$name" ] || continue
    was=$(stat -c '%a %Y' "./$name") && merge "$1/$name" "$2/$name" && rmdir "./$name" || exit
    chmod "\${was% *}" "$2/$name" && touch -d "@\${was#* }" "$2/$name"
  done
  find . -mindepth 1 -maxdepth 1 -exec sh -c 'mv -f "$@" "$0"' "$2/" {} +
)
merge "$1/tree" "$2" && cd "$2" && . "$1/modes" && rm -rf "\${1%/*}"`;
