// Seeded random sessions are typed at the prompt and at an interactive bash, and must leave the same log.
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { makeShare } from '../support/commands.js';
import { clientTerminal, KEY, openTerminal, PROMPT } from '../support/terminal.js';

const LINES_PER_SESSION = 40;
/** `.ci/run` installs the oldest bash that can be had. */
const OLD_BASH = process.env.OLD_BASH;

const LOOK =
  'echo "$? [${_:0:12}] ${x-} ${y-} ${list[*]-} ${n-} [${IFS-}] ${REPLY-} $# ${PWD##*/} ${-//[!aCefu]} $(umask) $(type -t f g)" >>"$LOG"';
const PLAIN = [
  ...['x=1', 'x+=2', 'export y="a b"', 'unset x', 'list+=("$x" z)', 'declare -i y=4', 'set -- a "b c"', 'shift'],
  ...['readonly x', 'readonly REPLY', 'readonly y=9', 'readonly IFS', 'read <<<word', 'IFS=:', 'umask 027'],
  ...['mkdir -p sub && cd sub', 'cd ..', 'cd - >/dev/null', 'false', '(exit 7)', 'true one two', 'no-such-program arg'],
  ...['f() { local x=inner; y=$x; return 3; }', 'f', 'unset -f f', `alias g='f alias'`, 'g', 'false | true', '! true'],
  ...['set -u', 'set +u', 'set -f', 'set -a', 'set -C', 'set -o pipefail', 'shopt -s nullglob', 'shopt -s extglob'],
  ...['echo ${nothing?}; x=never', 'echo $((1 / 0)); x=never', 'echo )', 'break', 'return', 'x=3 # a comment'],
  ...[`PROMPT_COMMAND='n=$((\${n-0} + 1))'`, `PROMPT_COMMAND='echo "hook $?" >>"$LOG"'`, 'unset PROMPT_COMMAND'],
  ...[`trap 'echo usr1 >>"$LOG"' USR1; kill -USR1 $$`, `trap 'echo "err $?" >>"$LOG"' ERR`, 'trap - ERR'],
  ...['exec 3>>"$LOG"', 'echo three >&3', 'exec 3>&-', 'echo "${PIPESTATUS[@]}" >>"$LOG"'],
];
/** Each prints `up`, and then waits for Ctrl-C. */
const INTERRUPTED = [
  (up) => `list=(5); sh -c '${up}; exec sleep 100'; y=never`,
  (up) => `${up}; while :; do :; done; y=never`,
  (up) => `h() { local list=inner; for i in 1 2; do sh -c '${up}; exec sleep 100'; done; }; h`,
  (up) => `while z= read -r l; do :; done < <(sleep 0.2; ${up} >&2; exec sleep 100)`,
];

const steps = fc.array(
  fc.oneof(
    { weight: 8, arbitrary: fc.constantFrom(...PLAIN) },
    { weight: 1, arbitrary: fc.constantFrom(...INTERRUPTED) },
  ),
  { minLength: LINES_PER_SESSION, maxLength: LINES_PER_SESSION },
);

async function logOf(terminal, folder, session) {
  mkdirSync(join(folder, 'a/b/c/d/e/f'), { recursive: true });
  await terminal.run(`LOG=${folder}/log; cd ${folder}/a/b/c/d/e; cd f`);
  for (const [index, step] of session.entries()) {
    if (typeof step === 'string') await terminal.run(step);
    else {
      await terminal.waitForPrompt();
      terminal.type(`${step(`echo up-$((${index}))-`)}\r`);
      await terminal.waitFor(`up-${index}-`);
      terminal.type(KEY.ctrl('c'));
      // `$_` after an interrupt depends on where the signal fell.
      await terminal.run('echo "interrupted $?" >>"$LOG"');
    }
    if (!String(session[index + 1]).includes('PIPESTATUS')) await terminal.run(LOOK);
  }
  return readFileSync(join(folder, 'log'), 'utf8');
}

async function compare(seed, path, isKept = () => true) {
  const session = fc.sample(steps, { seed, numRuns: 1 })[0].filter(isKept);
  const share = makeShare();
  await share.startServer([], { env: { PATH: path } });
  const env = { ...share.serverEnv, PATH: path, PS1: `${PROMPT} `, HISTFILE: '/dev/null' };
  const size = { columns: 250 };
  const [ours, real] = await Promise.all([
    logOf(clientTerminal(share, [], size), join(share.base, 'ours'), session),
    logOf(openTerminal('/usr/bin/env', ['bash', '--norc', '-i'], { env, ...size }), join(share.base, 'real'), session),
  ]);
  expect(real.split('\n').length).toBeGreaterThan(LINES_PER_SESSION / 2);
  return { ours, real, lines: session.join('\n') };
}

const SEEDS = Array.from({ length: Number(process.env.SESSIONS ?? 4) }, (_, index) => index + 1);

test.for(SEEDS)('session %i', async (seed) => {
  const { ours, real, lines } = await compare(seed, process.env.PATH);
  expect(ours, lines).toBe(real);
});

test.for(SEEDS.slice(0, Math.ceil(SEEDS.length / 2)))('session %i in an old bash', async (seed, { skip }) => {
  skip(!OLD_BASH || !existsSync(OLD_BASH), 'OLD_BASH does not name a bash');
  // There a syntax error within `eval` has the status 1, and not 2.
  const { ours, real, lines } = await compare(
    seed,
    `${dirname(OLD_BASH)}:${process.env.PATH}`,
    (line) => line !== 'echo )',
  );
  expect(ours, lines).toBe(real);
});
