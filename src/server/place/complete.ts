import type { Params, Result } from '../../protocol/messages/requests.js';
import type { Ask } from './capture.js';

const MOST_PATHS = 2000;

const LIST_MATCHES = `
case $1 in '~') printf '~/\\0'; exit ;; '~/'*) start=$HOME\${1#?} ;; *) start=$1 ;; esac
for path in "$start"*; do
  case $path in . | .. | */. | */..) continue ;; esac
  if [ -d "$path" ]; then path=$path/; elif [ ! -e "$path" ] && [ ! -L "$path" ]; then continue; fi
  printf '%s\\0' "$1\${path#"$start"}"
done`;

/** The paths that begin with `prefix`, as a command would see them. */
export async function complete(ask: Ask, { prefix, place }: Params<'complete'>): Promise<Result<'complete'>> {
  const { stdout } = await ask({
    command: { kind: 'argv', argv: ['/bin/sh', '-c', LIST_MATCHES, 'sh', prefix] },
    ...place,
  });
  return { paths: stdout.split('\0').slice(0, -1).slice(0, MOST_PATHS) };
}
