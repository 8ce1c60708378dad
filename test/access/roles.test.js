import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gate, json, output, startJob } from '../support/jobs.js';
import { HAS_BUBBLEWRAP, NO_BUBBLEWRAP, makeTeam, refused } from '../support/users.js';

const done = (stdout) => ({ status: 0, stdout });

test('an admin does everything, an operator sees only their own, and a viewer only reads', async ({ skip }) => {
  skip(!HAS_BUBBLEWRAP, NO_BUBBLEWRAP);
  const team = makeTeam();
  const admin = await team.authorized('admin', '--role', 'admin');
  const [one, two] = [await team.authorized('one'), await team.authorized('two')];
  const viewer = await team.authorized('viewer', '--role', 'viewer');
  const server = await team.owner.startServer();
  await admin.client(['--', 'echo private >secret']);
  const job = await startJob(one, `pwd; echo mine >file; ${gate('never')}`);

  await expect.poll(() => output(one, 'job', 'logs', job)).toMatch(/\/users\/[^/]+\/one\n/);
  const folder = (await output(viewer, 'job', 'logs', job)).trim();
  expect(await one.client(['--', 'cat file'])).toMatchObject(done('mine\n'));
  expect((await two.client(['--', `cat file ${folder}/file ${team.owner.home}/secret`])).stdout).toBe('');
  for (const options of [
    ['--cwd', folder],
    ['--volume', folder],
    ['--profile', 'standard'],
    ['--image', 'any'],
  ]) {
    expect((await two.client(['cmd', ...options, '--', 'true'])).status, options[0]).toBe(125);
  }
  expect(
    [await json(two, 'job', 'list', '--all'), await json(two, 'ls-session')]
      .flat()
      .every(({ owner }) => owner === 'two'),
  ).toBe(true);
  for (const word of ['logs', 'attach', 'stop'])
    expect(await two.client(['job', word, job])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('there is no job'),
    });

  expect(await json(viewer, 'job', 'list')).toMatchObject([{ id: job, owner: 'one', state: 'running' }]);
  for (const words of [
    ['--', 'true'],
    ['cd', '/'],
    ['job', 'start', '--', 'true'],
    ['job', 'attach', job],
    ['job', 'stop', job],
    ['job', 'rm', job],
  ]) {
    expect(await viewer.client(words)).toMatchObject(refused('has the role viewer, which may not'));
  }
  for (const user of [one, viewer])
    expect(await user.client(['server_shutdown', '--yes'])).toMatchObject(refused('may not shut the server down'));

  expect(await json(admin, 'job', 'stop', job)).toMatchObject([{ status: 143 }]);
  await output(one, 'job', 'rm', job);
  await output(admin, 'server_shutdown', '--yes');
  expect((await server.done).status).toBe(0);
});

test('a policy sets profiles, ceilings and commands at once', async ({ skip }) => {
  skip(!HAS_BUBBLEWRAP, NO_BUBBLEWRAP);
  const team = makeTeam();
  const config = team.config(
    'policies:\n  small: { profiles: [strict, standard], limits: { memory: 200m }, max_cmds: 1 }\n',
  );
  const user = await team.authorized('user', '--policy', 'small', ...config);
  const [other, orphan] = [await team.authorized('other'), await team.authorized('orphan', '--policy', 'gone')];
  await team.owner.startServer(config);
  expect(await user.client(['cmd', '--profile', 'standard', '--memory', '100m', '--', 'echo ok'])).toMatchObject(
    done('ok\n'),
  );
  expect(await user.client(['cmd', '--profile', 'host', '--', 'true'])).toMatchObject(refused('the profile "host"'));
  expect(await user.client(['cmd', '--memory', '300m', '--', 'true'])).toMatchObject(refused('200 MiB'));
  expect(await orphan.client(['--', 'true'])).toMatchObject(refused("is not in the server's config file"));
  const first = user.launchClient(['--', 'cat']);
  first.child.stdin.write('up');
  await expect.poll(first.stdout).toBe('up');
  const second = user.launchClient(['--', 'echo second'], { input: '' });
  await expect.poll(second.stderr).toMatch('queued');
  expect(await other.client(['--', 'echo passed'])).toMatchObject(done('passed\n'));
  first.child.stdin.end();
  expect(await second.done).toMatchObject(done('second\n'));
});

test('with a list of programs, those run, and all else is refused by name', async ({ skip }) => {
  skip(!HAS_BUBBLEWRAP, NO_BUBBLEWRAP);
  const team = makeTeam();
  const config = team.config('policies:\n  few: { programs: [echo, tr, /usr/bin/ln, pwd] }\n');
  const user = await team.authorized('user', '--policy', 'few');
  await team.owner.startServer(config);
  const allowed = [
    'echo \'a; $(b)\' "c|d" | /usr/bin/tr a-z A-Z',
    'ln -s /bin/sh echo',
    'cmd --env LANG=C -- echo ok',
    'cd .',
  ];
  expect(await user.client([], { input: allowed.join('\n') })).toMatchObject(done('A; $(B) C|D\nok\n'));
  const mark = join(team.base, 'ran');
  const cases = {
    'cat file': 'the program "cat"',
    'echo a | sh': 'the program "sh"',
    './echo -c id': 'the program "./echo"',
    [`echo $(touch ${mark})`]: 'substitution',
    'echo "`id`"': 'substitution',
    'echo a >file': 'redirection',
    'echo a; id': 'a second command (";")',
    'PATH=. echo': 'an assignment',
    'cmd --exec python3 -- echo': '--exec',
    'cmd --env PATH=. -- echo': '--env PATH',
    'cmd --env LD_PRELOAD=./x.so -- echo': '--env LD_PRELOAD',
    'cmd --volume ./echo:/usr/bin/tr -- tr': '--volume',
    'pexpect -- echo': 'a terminal',
    shell: 'a shell',
    'job start -- id': 'the program "id"',
    [`cd $(touch ${mark})`]: 'substitution',
    'export PATH=.': 'export',
  };
  const { stdout, stderr } = await user.client([], { input: Object.keys(cases).join('\n') });
  const refusals = stderr.split('\n').filter((line) => line.includes('does not allow'));
  expect(refusals).toEqual(Object.values(cases).map((what) => expect.stringContaining(`does not allow ${what}`)));
  expect([stdout, existsSync(mark)]).toEqual(['', false]);
  expect(await user.client(['--', 'sh', '-c', 'id'])).toMatchObject(refused('the program "sh"'));
});

test("a policy can't widen a strict server, and a key that is revoked while no server runs loses its queue", async ({
  skip,
}) => {
  skip(!HAS_BUBBLEWRAP, NO_BUBBLEWRAP);
  const team = makeTeam();
  const options = ['--profile', 'strict', ...team.config('policies:\n  wide: { profiles: [strict, standard] }\n')];
  const [stays, goes] = [await team.authorized('stays', '--policy', 'wide'), await team.authorized('goes')];
  const admin = await team.authorized('admin', '--role', 'admin');
  await team.owner.shell('mkdir work');
  const cwd = join(team.owner.home, 'work');
  await team.owner.startServer([...options, '--max_cmds', '1'], { cwd });
  expect(await stays.client(['cmd', '--profile', 'standard', '--', 'true'])).toMatchObject(
    refused("wider than the server's default"),
  );
  await startJob(admin, gate('never'));
  const [cancelled, kept] = [await startJob(goes, 'true'), await startJob(stays, 'true')];
  await team.manage('stop', '--keep-jobs');
  await team.manage('revoke', 'goes');
  await team.owner.startServer(options, { cwd });
  await output(admin, 'job', 'wait', kept);
  expect(await json(admin, 'job', 'status', cancelled)).toMatchObject({ state: 'cancelled', startedAt: null });
});
