// The one command that a transfer runs on the server. docs/protocol.md describes its input and output.
import { SFTP_SCRIPT } from './sftp-script.js';
import { ABSOLUTE, RELEASED_STEPS, STEPS, type TransferStep } from './transfer-steps.js';

export type Direction = 'put' | 'get';

const ALL_STEPS = Object.keys(STEPS) as TransferStep[];
const STEPS_OF: Record<Direction, TransferStep[]> = {
  put: ALL_STEPS.filter((step) => !step.startsWith('get:') || step === 'get: sum'),
  get: ALL_STEPS.filter((step) => !step.startsWith('put:')),
};

/** Lists of files, which shrink to a tenth. Most then fit the session's inline output, which saves several round trips. */
const PACKED_STEPS: TransferStep[] = ['tree: stat', 'tree: list', 'put: unpack', 'put: adjust', 'get: sum'];

/** What a step is called in the script, and in a request. */
export const functionOf = (step: TransferStep): string => step.replace(/\W+/g, '_');

/**
 * `answer` runs a step. The fence is printed twice over, since a file that is fetched may be a log with this command in it.
 * Each shell has a trap, so that it outlasts a step that ignores a signal: its end would be the container's.
 * `packed` compresses a step's output if it can, and keeps the step's status.
 * `take` must not read past its chunk, as the head of busybox would.
 */
const PREAMBLE = `fence=$1 depth=$2; shift 2; trap 'exit 129' HUP INT TERM
answer() {
  trap : HUP INT TERM; { errors=$("$@" 2>&1 >&4 4>&-); status=$?; } 4>&1
  printf '%s%s%s %.4000s\\0' "$fence" "$fence" "$status" "$errors"
}
packed() {
  command -v gzip >/dev/null || { "$@"; return; }
  { status=$({ { ("$@") 3>&- 5>&-; echo $? >&3; } | GZIP= gzip -1 >&5 || echo failed >&3; } 3>&1); } 5>&1
  case $status in '' | *failed*) return 1 ;; *) return "$status" ;; esac
}
take() { if [ "$exact" ]; then head -c "$1"; else dd bs="$1" count=1 iflag=fullblock 2>/dev/null; fi; }
chunks() { while read -r size && [ "$size" != 0 ]; do take "$size" || exit; done; }
input() { if [ "$1" = gzip ]; then chunks | GZIP= gzip -d; else chunks; fi; }`;

/** The first answers come unasked, which saves a round trip. */
const OPENINGS: Record<Direction, string> = {
  /**
   * Prints `into` if the destination is a folder, or else `beside` if it would be in one; `clean` if that folder has no
   * unfinished work of any transfer; and the folder.
   */
  put: `p=$1; ${ABSOLUTE}; how=into
[ -d "$p" ] || { while [ "$p" != "\${p%/}" ]; do p=\${p%/}; done; p=\${p%/*}/ how=beside; }
[ -d "$p" ] || how=nowhere
folder=$p state=parts; set -- "$p"/.fake-cmd-part-*; [ -e "$1" ] || [ ! -r "$p" ] || state=clean
(answer packed printf '%s %s %s' "$how" "$state" "$folder") </dev/null`,
  get: `for operand; do (answer packed ${functionOf('get: list')} "$operand" "$depth") </dev/null; done`,
};

function scriptOf(direction: Direction): string {
  const steps = STEPS_OF[direction];
  return `: ${direction}; ${PREAMBLE}
${steps.map((step) => `${functionOf(step)}() {\n${STEPS[step]}\n}`).join('\n')}
${OPENINGS[direction]}
case $(head --version 2>&1 </dev/null) in *'GNU coreutils'*) exact=yes ;; *) exact= ;; esac
while read -r step form turn words; do
  case $step in ${steps.map(functionOf).join('|')}) ;; *) exit 2 ;; esac
  case $step in ${PACKED_STEPS.map(functionOf).join('|')}) packing=packed ;; *) packing= ;; esac
  input "$form" | { answer $packing "$step" ${direction === 'put' ? '"$folder" ' : ''}$words; cat >/dev/null; exit "$status"; } &&
    [ "$turn" = last ] && exit
done; exit 0`;
}

/** `fence` is 16 random hex digits, and `depth` how far down `get` lists its operands. */
export function transferArgv(direction: Direction, fence: string, depth: number, operands: string[]): string[] {
  return ['sh', '-c', scriptOf(direction), 'sh', fence, String(depth), ...operands];
}

/** The name comes first, for a server of another version, which shows the whole text. */
const named = (name: string, script: string): string => `: ${name}; ${script}`;

export const SFTP_ARGV = ['sh', '-c', named('sftp', SFTP_SCRIPT), 'sh'];

/** Recognises a transfer by its whole script. If its name were enough, any command could hide under it in the audit log. */
export function recogniseTransfer(argv: string[]): { name: string; args: string[] } | undefined {
  const [program, flag, script, zero, ...args] = argv;
  if (program !== 'sh' || flag !== '-c' || zero !== 'sh' || !script?.startsWith(': ')) return undefined;
  const direction = (['put', 'get'] as const).find((each) => scriptOf(each) === script);
  if (direction) return { name: direction, args: args.slice(2) };
  const steps = [...Object.entries(STEPS), ...RELEASED_STEPS, ['sftp', SFTP_SCRIPT] as const];
  const [name] = steps.find((step) => named(step[0], step[1]) === script) ?? [];
  return name === undefined ? undefined : { name, args };
}
