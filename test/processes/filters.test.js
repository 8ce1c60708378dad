// What still works on a command's output when the command exits gets to finish. Plain background processes don't.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { markedSleep } from '../sandbox/sandboxes.js';
import { json, output } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs, skipFor } from '../support/needs.js';
import { containerLack, serveAsUser } from '../support/ordinary-user.js';
import { KEY } from '../support/terminal.js';
import { HAS_BUBBLEWRAP, NO_BUBBLEWRAP } from '../support/users.js';

/** Outlasts the second that any background process is given. */
const SLOW = 'sleep 1.5';
const SORTED = execFileSync('sh', ['-c', 'seq 300000 | LC_ALL=C sort'], { encoding: 'utf8', maxBuffer: 2 ** 24 });

describe('as an ordinary user', () => {
  if (!needs(containerLack())) return;
  const share = forSuite(serveAsUser);
  const run = (line, ...options) => share.client([...options, '--', line]);

  test.for(
    [[], ['--pid', 'host'], ['-t'], ['-t', '--pid', 'host'], ['--profile', 'host'], ['--profile', 'strict']].map(
      (options) => ({ options }),
    ),
  )('a slow filter finishes, with the options $options', async ({ options }, context) => {
    if (options.includes('strict')) skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
    const { status, stdout, stderr } = await run(`exec > >(${SLOW}; sort); seq 3 | tac; exit 4`, ...options);
    expect([status, stdout.replaceAll('\r', ''), stderr]).toEqual([4, '1\n2\n3\n', '']);
  });

  test('a sort of 300,000 lines reaches a command and a job', async () => {
    const line = 'exec > >(sort); seq 300000';
    expect((await run(line)).stdout === SORTED).toBe(true);
    const job = (await output(share, 'job', 'start', '--', line)).trim();
    expect((await output(share, 'job', 'logs', '-f', job)) === SORTED).toBe(true);
  });

  test('the last line of a script that logs through tee is never lost', async () => {
    const input = 'exec > >(tee -a log) 2>&1; echo FATAL; exit 1\n'.repeat(20);
    expect(await share.client([], { input })).toMatchObject({ status: 1, stdout: 'FATAL\n'.repeat(20) });
    expect(share.read('log')).toBe('FATAL\n'.repeat(20));
  });

  test.for([
    ['a pipeline of filters', `exec > >(cat | { ${SLOW}; sort; } | cat); echo b; echo a`],
    ['a filter on a named pipe', `mkfifo p; { ${SLOW}; sort; } <p & exec >p; echo b; echo a`],
    ['a filter that ignores SIGHUP', `trap '' HUP; exec > >(${SLOW}; sort); echo b; echo a`],
    ['a filter whose input a background process holds open', 'exec > >(sort); sleep 100 & echo b; echo a'],
    [
      'the filter of a script that was run with &',
      `bash -c 'exec > >(while ((SECONDS < 3)); do :; done; sort); echo b; echo a' & wait`,
    ],
  ])('%s finishes', async ([, line]) => {
    expect(await run(line)).toMatchObject({ status: 0, stdout: 'a\nb\n' });
  });

  test.for([
    '(sleep 100) &>/dev/null &',
    '(sleep 100; :) &>/dev/null &',
    'sleep 100 <&- &',
    "node -e 'setTimeout(() => {}, 1e5)' &>/dev/null &",
    `node -e "child_process.spawn('sleep', ['100'], { stdio: ['pipe', 1, 2] })" &`,
    'exec 3< <(sleep 100) 4< <(sleep 100)',
  ])('%s is neither a filter nor a daemon', async (line) => {
    expect(await run(line)).toMatchObject({ status: 0, stderr: expect.stringContaining('ended with it') });
  });

  test.for([
    ['is named to it', 'mkfifo p; sort -o o p & seq 3000000 >p'],
    ['is named to it, and has little', `mkfifo p; sh -c 'x=$(cat "$1"); ${SLOW}; seq $x >o' sh p & echo 3000000 >p`],
    ['is removed', `mkfifo p; { cat p >t; ${SLOW}; sort -o o t; } & { seq 3000000; sleep 1; } >p; rm p`],
    ['begins a pipeline', `mkfifo p; { ${SLOW}; cat; } <p | xargs seq | cat >o & echo 3000000 >p`],
    ['is on a later descriptor', `mkfifo p; { ${SLOW}; seq $(cat <&7) >o; } 7<p & echo 3000000 >p`],
  ])('a filter finishes its file, if its named pipe %s', async ([, line]) => {
    expect(await run(`cd "$(mktemp -d -p .)"; ln -sfn "$PWD" ../last; ${line}`)).toMatchObject({
      status: 0,
      stderr: '',
    });
    expect((await run('wc -l <last/o')).stdout).toBe('3000000\n');
  });

  test('a loop that waits to read its named pipe again is ended', async () => {
    const { status, stdout, stderr } = await run(
      'mkfifo again; while cat again; do :; done & { echo a; sleep 0.5; } >again',
    );
    expect([status, stdout, stderr]).toEqual([0, 'a\n', expect.stringContaining('ended with it')]);
  });

  test('a slow filter that writes only to a file finishes as a job', async () => {
    const { stderr } = await run(
      `exec > >(exec >sorted 2>&1; until [ -e go ]; do sleep 0.05; done; sort); echo b; echo a`,
    );
    share.write('go', '');
    await output(share, 'job', 'wait', /as job (\w+)/.exec(stderr)[1]);
    expect(share.read('sorted')).toBe('a\nb\n');
  });

  test.for([['--'], ['-t', '--']].map((words) => ({ words })))(
    'a filter that Ctrl-C cuts off never gives status 0, with $words',
    async ({ words }) => {
      const terminal = share.terminal([
        ...words,
        `exec > >(cat; while kill -0 $$; do sleep 0.05; done 2>/dev/null; ${SLOW}; echo waiting; sleep 100)`,
      ]);
      await terminal.waitFor('waiting');
      terminal.type(KEY.ctrl('c'));
      expect(await terminal.exited).toBe(130);
    },
  );

  test('a timeout holds for a filter', async () => {
    const { sleep, count } = markedSleep();
    expect([(await run(`exec > >(${sleep})`, '--timeout', '1')).status, count()]).toEqual([124, 0]);
  });

  test.for([
    'SLEEP &',
    'SLEEP >/dev/null 2>&1 &',
    'SLEEP | cat &',
    'yes | SLEEP &',
    'echo x | SLEEP &',
    `(trap '' TERM; SLEEP) &`,
    'SLEEP & echo "first; disown it"',
    'SLEEP & # ; disown',
    "SLEEP & cat <<'END'\ndisown\nEND",
    'SLEEP & words=(disown); case a in (disown) ;; esac',
  ])('%s is ended, and the client says so', async (line) => {
    const { sleep, count } = markedSleep();
    const { status, stderr } = await run(line.replace('SLEEP', sleep));
    expect([status, stderr, count()]).toEqual([0, expect.stringMatching(/ended with it; .* nohup or job start\n$/), 0]);
    expect((await json(share, 'job', 'list')).filter(({ state }) => state === 'running')).toEqual([]);
  });

  test.for(['private', 'host'])('a background process can catch its signal, and clean up (--pid %s)', async (pid) => {
    const line = `(trap 'sleep 0.5 && echo cleaned; exit' TERM; sleep 100 & wait) &`;
    expect(await run(line, '--pid', pid)).toMatchObject({ status: 0, stdout: 'cleaned\n' });
  });
});
