import { readdirSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { containerLack } from '../support/ordinary-user.js';
import { needsPrograms, skipFor } from '../support/needs.js';
import { serveWithBashrc } from './support.js';

test('the state outlasts exit, set -e, a trap and a redirection, and no local variable joins it', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    'a=1; exit 3',
    'echo $?; set -e; b=2; false; b=never',
    'set +e; c=3; trap "echo bye" EXIT',
    'd=4; exec >log 2>&1',
    'e=5; f() { local e=local only=local; exit; }; f',
    'exec true',
    'echo $a$b$c$d$e$only; no-such-program',
    'set -x',
    'echo traced',
    'set +x',
    'echo quiet; ls /proc/self/fd',
  ]);
  expect(stdout).toBe('3\n12345\ntraced\nquiet\n0\n1\n2\n3\n');
  expect(stderr).toMatch(
    /^.*new shell.*descriptor 1, 2.*\nbash: no-such-program: command not found\n\++ echo traced\n\++ set \+x\n$/,
  );
});

test("a line's own options and secrets stay out of the state", async () => {
  const { lines } = await serveWithBashrc();
  const { stdout } = await lines(
    [
      'A=session; mkdir sub',
      'cmd --env A=own --env B=own --cwd sub -- echo $A; B=changed; C=kept; cd /',
      'cmd --secret TOKEN -- export COPY=$TOKEN CODED=$(echo $TOKEN | base64)',
      'cmd --profile host -- D=other',
      'echo "$A,$B,$C,$D,$TOKEN,$COPY,$CODED,${PWD##*/}"',
    ],
    { env: { TOKEN: 'hunter2' } },
  );
  expect(stdout).toBe('own\nsession,,kept,,,,,work\n');
});

test('jobs, put and other shells start from the state, which is in no argv, list or file of the share', async () => {
  const share = await serveWithBashrc();
  const { stdout, stderr } = await share.lines(
    [
      'mkdir sub; cd sub; export V=$(echo zebra | rev); f() { echo "f $V"; }; umask 077',
      'job start --name j -- f >out',
      'job wait j',
      `put ${join(share.work, 'sub/out')} copy`,
      'cmd --exec sh -- echo $V; umask',
      'cmd --max-output 20 -- cat copy; W=1',
      'echo $W; cat /proc/[0-9]*/cmdline | grep -ac "$(echo $V | sed "s/./[&]/")"',
      'job list --all --json',
    ],
    {},
  );
  expect(stdout, stderr).toMatch(/arbez\n0077\nf arbez\n1\n0\n/);
  expect(stdout.split('\n').at(-2)).not.toMatch(/arbez|__fake_cmd/);
  const files = readdirSync(share.dir, { recursive: true })
    .map((name) => join(share.dir, name))
    .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
  // The server may be removing the session's files.
  const contents = await Promise.all(files.map((file) => readFile(file, 'latin1').catch(() => '')));
  expect(contents.join('')).not.toBe('');
  expect(files.filter((_, index) => contents[index].includes('arbez'))).toEqual([]);
});

test('a lone cd or export needs no free place, and what it sets is not listed', async () => {
  const { lines } = await serveWithBashrc(undefined, ['--max_cmds', '1']);
  const { stdout } = await lines([
    'job start --name j -- sleep 600',
    'cd /usr',
    'export A=hush',
    'job list --all',
    'job stop j',
    'echo $PWD ${#A}',
  ]);
  expect(stdout).toMatch(/\n\/usr 4\n$/);
  expect(stdout).not.toContain('hush');
});

test('a program decides itself what SIGTERM means, in a job too', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout } = await lines([
    `job start --name j -- sh -c 'trap "sleep 0.2; exit 7" TERM; touch up; while sleep 0.05; do :; done'`,
    'until [ -e up ]; do sleep 0.05; done',
    'job stop j',
    'job wait j',
    'echo $?',
  ]);
  expect(stdout).toMatch(/\n7\n$/);
});

test('what is too large for the snapshot stays in the shell, and a new shell is told of it', async () => {
  const { lines } = await serveWithBashrc();
  const sizes = 'echo ${#a} ${#b} $c';
  const { stdout, stderr } = await lines([
    'a=$(printf %0200000d 1)',
    'b=$(printf %0800000d 1) c=small',
    sizes,
    'exec true',
    sizes,
    'huge=$(printf %09000000d 1)',
    'echo ${#huge}; unset huge; c=later',
    'exec true',
    sizes,
  ]);
  expect(stdout).toBe('200000 800000 small\n200000 0 small\n9000000\n200000 0 later\n');
  expect(stderr).toMatch(
    /would be over 768 ?KiB.* the variable b\n[^]*new shell, without the variable b\n.*would be over/,
  );
});

test('a script without --keep-state forgets, and source gets a hint', async () => {
  const { client } = await serveWithBashrc('echo bashrc; RC=1');
  const { stdout, stderr } = await client([], { input: 'echo x=1 >f\nsource f\necho "[$x$RC]"\nprofile host\n' });
  expect(stdout).toBe('[]\n');
  expect(stderr).toMatch(/--keep-state\n.*profile: command not found/);
});

test('profile changes the session, and strict gets the lines’ state but not that of ~/.bashrc', async (context) => {
  needsPrograms(context, 'bwrap');
  const { lines } = await serveWithBashrc('export RC_TOKEN=1');
  const { stdout, stderr } = await lines([
    'f() { echo "f[$RC_TOKEN]$HOME"; }',
    'profile strct',
    'profile strict',
    'f; x=1',
    'profile',
    'profile standard',
    'f; echo $x',
  ]);
  expect(stderr).toMatch(/no profile "strct"/);
  expect(stdout).toMatch(/^f\[\]\/tmp\nstrict\nf\[1\].*server-home\n1\n$/);
});

test.for([
  ['reads stdin', 'read -r line; cat'],
  ['fails', 'no-such-program; set -e; false'],
  ['is noisy', 'seq 100000; seq 100000 >&2'],
  ['runs another shell', 'exec sh'],
  ['exits', 'exit 1'],
  ['hangs', 'sleep 600'],
])('a ~/.bashrc that %s does not stop the session', async ([, text]) => {
  const { lines } = await serveWithBashrc(`echo x >>~/count; early=1\n${text}\n`);
  expect((await lines(['true', 'echo $early; cat ~/count'])).stdout).toBe('1\nx\n');
});

test('source ~/.bashrc passes its guard, and a daemon of ~/.bashrc lives as long as the session', async (context) => {
  skipFor(context, containerLack());
  const { lines } = await serveWithBashrc(
    '[[ $- = *i* ]] || return\n[ "$agent" ] || agent=$(setsid sh -c \'echo $$; exec sleep 600 >&- 2>&-\' &)\n',
  );
  const { stdout } = await lines([
    'echo "added=1" >>~/.bashrc',
    'source ~/.bashrc',
    'cmd --pid host -- kill -0 $agent && echo $added $agent',
  ]);
  const [added, agent] = stdout.trim().split(' ');
  expect(added).toBe('1');
  await expect.poll(() => statSync(`/proc/${agent}`, { throwIfNoEntry: false })).toBeUndefined();
});

test('the functions of bash-completion are left out', async (context) => {
  const file = '/usr/share/bash-completion/bash_completion';
  skipFor(context, statSync(file, { throwIfNoEntry: false }) ? undefined : 'bash-completion is not installed');
  const { lines } = await serveWithBashrc(`. ${file}\ndeclare -F | wc -l >~/loaded\n_mine() { :; }`);
  const [loaded, kept, mine] = (
    await lines(['cat ~/loaded; declare -F | grep -vc __fake_cmd_; type -t _mine'])
  ).stdout.split('\n');
  expect(Number(loaded)).toBeGreaterThan(50);
  expect(Number(kept)).toBeLessThan(10);
  expect(mine).toBe('function');
});

test("the state outlasts a line's own descriptors, traps that print, and noise from the background", async () => {
  const { lines } = await serveWithBashrc();
  const { stdout } = await lines([
    'a=1; exec 3>file 8>file 9>file 10>file',
    'b=2; exec >&- 2>&-',
    "c=3; exec >/dev/null; set -T; trap 'echo noise' DEBUG",
    'd=4; exec 2>/dev/null; seq 200000 >&2 &',
    "e=$'\\nwhole\\nend\\nlisting'; mkdir end; pushd end >/dev/null; pushd .. >/dev/null",
    'exec true',
    'trap - DEBUG; echo $a$b$c$d $e ${DIRSTACK[1]##*/}; cat file; ls /proc/self/fd',
  ]);
  expect(stdout).toBe('noise\n1234 whole end listing end\n0\n1\n2\n3\n');
});
