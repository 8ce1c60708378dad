// `job` as a command within a line, a script and a login shell.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeShare } from '../support/commands.js';
import { needsPrograms, skipFor } from '../support/needs.js';
import { containerLack, serveAsUser } from '../support/ordinary-user.js';
import { clientTerminal, KEY } from '../support/terminal.js';
import { makeTeam } from '../support/users.js';
import { serveWithBashrc } from './support.js';

const script = (client, ...lines) => client(['--keep-state'], { input: lines.join('\n') });

test("it works in loops, pipes and scripts, with the caller's variables, folder and umask", async () => {
  const { lines, client } = await serveWithBashrc('export GONE=1');
  const { stdout, stderr } = await lines([
    'mkdir sub; f() { echo "loss $1 $X ${PWD##*/} [$GONE] $(umask) $NODE_OPTIONS"; }',
    `for lr in 1 2; do (cd sub; umask 027; unset GONE; X=x$lr NODE_OPTIONS=--odd job start --name n$lr -- f "$lr 0"); done | wc -l`,
    'job wait n1 && job wait n2 && job logs n2 | grep loss',
    `id=$(sh -c 'job start -- "seq 100000; exit 3"')`,
    'job wait $id',
    'echo $?; job logs -n 2 $id; job logs -f $id | cksum; seq 100000 | cksum',
    'job status absent | cat; job attach $id | cat',
  ]);
  const [sum] = stdout.split('\n').slice(-2);
  expect(stdout, stderr).toBe(`2\nloss 2 0 x2 sub [] 0027 --odd\n3\n99999\n100000\n${sum}\n${sum}\n`);
  expect(stderr).toMatch(/no job .*absent[^]*job attach needs a line/);
  expect((await client(['job logs n1 | tr l L'])).stdout).toMatch(/^Loss 1 0 x1/);
});

test('logs -f follows a job from the queue to its end, and Ctrl-C leaves a loop of waits', async () => {
  const share = await serveWithBashrc();
  const terminal = clientTerminal(share);
  await terminal.run(
    `true && job start --name late --at +1s -- 'echo began; until [ -e go ]; do sleep 0.01; done; echo ended'`,
  );
  terminal.type('while :; do job logs -f late; done\r');
  await terminal.waitFor(/^began$/m);
  terminal.type(KEY.ctrl('c'));
  await terminal.waitFor('[exit 130');
  expect(await terminal.run('touch go; job logs -f late')).toEqual(['began', 'ended']);
});

test("it acts with the session's key, is audited, and does nothing but jobs", async (context) => {
  skipFor(context, containerLack());
  const team = makeTeam();
  const config = team.config(
    'policies:\n  wide: { profiles: [standard] }\n  few: { profiles: [standard], programs: [echo, sh] }\n',
  );
  const [user, other, few] = [
    await team.authorized('user', '--policy', 'wide'),
    await team.authorized('other', '--policy', 'wide'),
    await team.authorized('few', '--policy', 'few'),
  ];
  await team.owner.startServer(config);
  await other.client(['job', 'start', '--name', 'theirs', '--', 'true']);
  const { stdout, stderr } = await script(
    user.client,
    'true && job start --name mine -- echo audited-$((1 + 1)) >/dev/null',
    'job list --json | cat',
    'job logs theirs | cat; command -v put get forward; true && job put x',
  );
  const [list, rest] = stdout.split(/\n([^]*)/);
  expect(JSON.parse(list)).toMatchObject([{ name: 'mine', owner: 'user' }]);
  expect(rest).toBe('');
  expect(stderr).toMatch(/no job .*theirs[^]*no command "job put"/);
  expect((await team.owner.launchServer(['audit']).done).stdout).toMatch(/user .*echo audited-2/);
  expect((await script(few.client, `sh -c 'command -v job || echo absent'`)).stdout).toBe('absent\n');
});

test('it is absent once the session has changed to strict', async (context) => {
  needsPrograms(context, 'bwrap');
  const share = makeShare();
  await share.startServer();
  const look = 'command -v job >/dev/null && echo present || echo absent';
  expect((await script(share.client, look, 'profile strict', look)).stdout).toBe('present\nabsent\n');
});

test("it starts nothing wider than the caller's profile and limits", async (context) => {
  needsPrograms(context, 'bwrap');
  const share = makeShare();
  const config = join(share.base, 'config.yaml');
  const profiles = { offline: { network: 'none' }, guarded: { readable: [share.work] } };
  writeFileSync(config, JSON.stringify({ profiles }), { mode: 0o600 });
  await share.startServer(['--config', config]);
  const start = async (outer, inner) => {
    const { stdout, stderr } = await script(
      share.client,
      `cmd ${outer} -- id=$(job start ${inner} -- true) && job wait $id && job status $id`,
    );
    return stdout + stderr;
  };
  expect(await start('--memory 300m', '')).toMatch(/memory.* 300 ?MiB/);
  expect(await start('--memory 300m', '--memory 1g')).toMatch(/over the .*ceiling of 300/);
  expect(await start('--network none', '')).toMatch(/no network/);
  expect(await start('--profile offline', '')).toMatch(/no network/);
  expect(await start('--memory 300m', '--profile strict')).toMatch(/memory.* 300 ?MiB/);
  for (const [outer, inner] of [
    ['', '--profile host'],
    ['--network none', '--network host'],
    ['--profile offline', '--profile standard'],
    ['--profile guarded', '--profile standard'],
    ['--pid private', '--pid host'],
  ])
    expect(await start(outer, inner), `${outer}, ${inner}`).toMatch(/no more than the shell that starts it/);
});

test.for(['bash', 'zsh', 'fish'])('a login %s has it, with a terminal and without', async (name, context) => {
  needsPrograms(context, name);
  const share = makeShare();
  writeFileSync(join(share.serverHome, '.zshrc'), '');
  await share.startServer([], { env: { SHELL: `/usr/bin/${name}` } });
  const input = `job start --name piped -- true >/dev/null; sh -c 'job list' | grep -c piped\n`;
  expect((await share.client(['shell'], { input })).stdout).toBe('1\n');
  const terminal = clientTerminal(share);
  await terminal.run('true');
  expect(terminal.text().includes(`for your login shell, ${name}, type shell`)).toBe(name !== 'bash');
  terminal.type('shell\r');
  await terminal.waitFor(/shell\n[^]*[#$%>]$/);
  terminal.type(`sh -c 'job list' | grep -c piped | sed s/^/found-/\r`);
  await terminal.waitFor('found-1');
});

test("a job from a line with a terminal has the machine's PIDs, and any other its own", async (context) => {
  skipFor(context, containerLack());
  const { terminal: open, client } = await serveAsUser();
  const [person, program] = [open(), open(['-T'])];
  const sees = `test -e /proc/${process.pid}/cmdline`;
  await person.run(`job start --name alone -- ${sees}`);
  await person.run(`true && job start --name within -- ${sees}`);
  await program.run(`job start --name piped -- ${sees}`);
  await program.run(`true && job start --name piped-within -- ${sees}`);
  const statuses = [];
  for (const name of ['alone', 'within', 'piped', 'piped-within'])
    statuses.push((await client(['job', 'wait', name])).status);
  expect(statuses).toEqual([0, 0, 1, 1]);
});
