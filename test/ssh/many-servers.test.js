import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLIENT, SERVER, launch, makeShare } from '../support/commands.js';
import { killServer } from '../support/jobs.js';

async function cluster(names, { sharesFolder = true } = {}) {
  const share = makeShare();
  mkdirSync(join(share.dir, 'not a server'));
  const servers = names.map((name) => {
    mkdirSync(join(share.dir, name));
    mkdirSync(join(share.work, `${name}-home`));
    const cwd = sharesFolder ? share.work : join(share.work, `${name}-home`);
    return launch(SERVER, [join(share.dir, name)], { cwd, env: { ...share.serverEnv, NODE_NAME: name } });
  });
  for (const { stdout } of servers) await expect.poll(stdout).toMatch(' ready ');
  return { ...share, servers };
}

test('lines are prefixed and a summary follows; batches and retries do as they say', async () => {
  const share = await cluster(['n1', 'n2', 'n10']);
  const { status, stdout, stderr } = await share.client(['--all', '--', 'echo $NODE_NAME; printf unfinished']);
  expect([status, stderr]).toEqual([0, 'fake-cmd-client: 3 of 3 servers succeeded\n']);
  expect(stdout.split('\n').sort()).toEqual([
    '',
    'n10: n10',
    'n10: unfinished',
    'n1:  n1',
    'n1:  unfinished',
    'n2:  n2',
    'n2:  unfinished',
  ]);

  await share.client([
    '--all',
    '--batch-size',
    '1',
    '--delay',
    '50ms',
    '--',
    'echo in >>order; sleep 0.2; echo out >>order',
  ]);
  expect(readFileSync(join(share.work, 'order'), 'utf8')).toBe('in\nout\n'.repeat(3));

  const flaky =
    'echo try >>$NODE_NAME; case $NODE_NAME in n1) ;; n2) [ $(wc -l <n2) = 2 ] ;; *) echo no >&2; exit 4 ;; esac';
  const retried = await share.client(['--all', '--retry', '2', '--json', '--', flaky]);
  expect([retried.status, JSON.parse(retried.stdout)]).toMatchObject([
    1,
    [
      { server: 'n1', status: 0, attempts: 1 },
      { server: 'n2', status: 0, attempts: 2 },
      { server: 'n10', status: 4, attempts: 3, stderr: 'no\n' },
    ],
  ]);
});

test('a dead server is reported, and does not keep its place from the others', async () => {
  const share = await cluster(['a', 'b', 'c']);
  await killServer(share.servers[0]);
  const client = share.launchClient(['--all', '--batch-size', '1', '--wait', '100', '--', 'echo ok']);
  await expect.poll(() => client.stdout().split('\n').sort()).toEqual(['', 'b: ok', 'c: ok']);
  client.child.kill('SIGINT');
  expect((await client.done).status).toBe(130);
  expect(await share.client(['--all', '--', 'true'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/2 of 3 servers succeeded\n {2}a: .*no sign of life/),
  });
});

test('job commands, put and doctor run on each server, with labels or as one JSON value', async () => {
  const share = await cluster(['a', 'b'], { sharesFolder: false });
  const all = (...args) => share.client(['--all', ...args]);
  const sorted = ({ stdout }) => stdout.trimEnd().split('\n').sort();
  writeFileSync(join(share.clientHome, 'code'), 'text');
  expect(await all('put', 'code', '.')).toMatchObject({ status: 0, stderr: expect.stringContaining('2 of 2') });
  for (const name of ['a', 'b']) expect(readFileSync(join(share.work, `${name}-home/code`), 'utf8')).toBe('text');

  const started = await all('job', 'start', '--name', 'train', '--', 'echo $NODE_NAME --json; [ $NODE_NAME = a ]');
  expect(sorted(started)).toEqual([expect.stringMatching(/^a: \w{16}$/), expect.stringMatching(/^b: \w{16}$/)]);
  expect(await all('job', 'wait', 'train')).toMatchObject({
    status: 1,
    stderr: 'fake-cmd-client: 1 of 2 servers succeeded\n  b: exit status 1\n',
  });
  expect(sorted(await all('job', 'logs', 'train'))).toEqual(['a: a --json', 'b: b --json']);
  const listing = ['a', 'b'].map((server) => ({ server, status: 0, stdout: '', value: [{ name: 'train' }] }));
  expect(JSON.parse((await all('job', 'list', '--json')).stdout)).toMatchObject(listing);
  expect(JSON.parse((await all('--json', 'job', 'list')).stdout)).toMatchObject(listing);
  expect(JSON.parse((await all('--json', 'job', 'logs', 'train')).stdout)[1].stdout).toBe('b --json\n');
  expect((await all('job', 'status', 'absent')).stderr).toMatch(/0 of 2 servers succeeded\n {2}a: .*absent/);

  await all('job', 'start', '--name', 'slow', '--timeout', '0.1', '--', 'sleep 600');
  expect((await all('job', 'wait', 'slow')).status).toBe(124);

  await killServer(share.servers[1]);
  const examined = await all('doctor');
  expect(examined.stdout).toMatch(/^a: ok +server/m);
  expect([examined.status, examined.stdout]).toEqual([1, expect.stringMatching(/^b: problem +server/m)]);
});

test('Ctrl-C ends the wait on every server, and the jobs go on', async () => {
  const share = await cluster(['a', 'b']);
  await share.client(['--all', 'job', 'start', '--name', 'long', '--', 'echo begun; sleep 600']);
  const client = share.launchClient(['--all', '--batch-size', '1', 'job', 'logs', '-f', 'long']);
  await expect.poll(client.stdout).toMatch('begun');
  client.child.kill('SIGINT');
  expect((await client.done).status).toBe(130);
  const states = JSON.parse((await share.client(['--all', 'job', 'status', 'long', '--json'])).stdout);
  expect(states.map(({ value }) => value.state)).toEqual(['running', 'running']);
  expect((await share.client(['--all', 'job', 'stop', 'long'])).status).toBe(0);
});

test('what --all does not take is refused once, before any server is asked', async () => {
  const share = makeShare();
  for (const [args, cause] of [
    [['get', 'a', 'b'], 'or else job, put or doctor'],
    [['uptime'], 'needs -- and then a command'],
    [['job', 'attach', 'a'], 'it needs the terminal'],
    [['job', 'start', 'make'], 'job start needs --'],
    [['job', 'lst'], 'did you mean list?'],
    [['put', 'a'], 'put needs LOCAL... REMOTE'],
    [['put', '--watch', 'a', 'b'], '--watch'],
    [['--memory', '1G', 'job', 'start', '--', 'make'], 'belongs after the name of the command'],
  ])
    expect(await share.client(['--all', ...args])).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});

test('a folder of servers says that it is one, and may be remembered with --all', async () => {
  const share = await cluster(['n1', 'n2']);
  for (const args of [['--', 'true'], ['job', 'list'], []]) {
    const { status, stderr } = await share.client(args);
    expect([status, stderr]).toEqual([255, expect.stringMatching(/a folder of servers \(n1, n2\)\n.*\/n1\n.* --all /)]);
  }
  expect((await share.client(['doctor'])).stdout).toContain('a folder of servers');

  await share.client(['--all', '--env', 'A=1', 'remember', 'nodes']);
  const nodes = (...args) => launch(CLIENT, ['nodes', ...args], { env: share.clientEnv, input: '' }).done;
  expect((await nodes('--', 'echo $A')).stdout.split('\n').sort()).toEqual(['', 'n1: 1', 'n2: 1']);
  await nodes('job', 'start', '--name', 'show', '--', 'echo $A');
  expect((await nodes('job', 'logs', '-f', 'show')).stdout.split('\n').sort()).toEqual(['', 'n1: 1', 'n2: 1']);
  expect((await nodes()).stderr).toContain('nodes is remembered with --all');
});
