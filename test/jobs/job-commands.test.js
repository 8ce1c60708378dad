import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serve, temporaryFolder } from '../support/commands.js';
import { bytesUnder } from '../support/folders.js';
import { gate, json, keeperOf, killServer, open, output, startJob, stateOf } from '../support/jobs.js';
import { rawSession } from '../support/raw-session.js';

const jobFolders = (share) => readdirSync(join(share.dir, '.fake-cmd/jobs'));

test('a job is started, followed by two clients, waited for, listed and removed, each from another session', async () => {
  const share = await serve();
  const id = await startJob(
    share,
    `echo one; echo oops >&2; ${gate('go')}; printf 'two\\nthree'; exit 5`,
    '--name',
    'train',
  );
  expect(id).toMatch(/^[0-9a-f]{16}$/);
  const followers = [id.slice(0, 5), 'train'].map((job) => share.launchClient(['job', 'logs', '-f', job]));
  const waiter = share.launchClient(['job', 'wait', '--json', id]);
  for (const { stdout } of followers) await expect.poll(stdout).toBe('one\n');
  expect(await share.client(['job', 'rm', id])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('still running'),
  });
  // Under the watchdog, a job that ends before its first sample has no peak memory.
  const session = await rawSession(share, 'watcher');
  await expect.poll(async () => (await session.request('overview', {})).jobs[0]?.usage?.memoryBytes).toBeGreaterThan(0);
  open(share, 'go');
  for (const { done } of followers)
    expect(await done).toMatchObject({ status: 0, stdout: 'one\ntwo\nthree', stderr: 'oops\n' });
  const waited = await waiter.done;
  expect([waited.status, JSON.parse(waited.stdout)]).toMatchObject([
    5,
    { state: 'failed', exitCode: 5, name: 'train' },
  ]);
  expect(await output(share, 'job', 'list')).toMatch(new RegExp(`\n${id.slice(0, 8)} +train +failed \\(5\\) `));
  expect(await output(share, 'job', 'status', 'train')).toMatch(/status +5\n[^]*peak memory[^]*enforced +container/);
  expect(await output(share, 'job', 'logs', '--tail', '2', id)).toBe('two\nthree');
  expect(await output(share, 'job', 'logs', '--tail', '0', id)).toBe('');
  await output(share, 'job', 'rm', id);
  expect([await json(share, 'job', 'list'), jobFolders(share), keeperOf(id)]).toEqual([[], [], undefined]);
});

test('stop sends TERM, and KILL after the grace', async () => {
  const share = await serve();
  const id = await startJob(share, `trap 'echo TERM' TERM; echo up; while :; do sleep 0.05; done 2>/dev/null`);
  await expect.poll(() => output(share, 'job', 'logs', id)).toBe('up\n');
  expect(await json(share, 'job', 'stop', '--grace', '2', id)).toMatchObject([{ status: 137, signal: 'SIGKILL' }]);
  expect(await output(share, 'job', 'logs', id)).toBe('up\nTERM\n');
});

test('mistakes are named', async () => {
  const share = await serve();
  const cases = [
    [['job', 'logs', 'nothing'], 1, 'there is no job "nothing"'],
    [['job', 'lst'], 2, 'did you mean list?'],
    [['job', 'wait'], 2, 'Usage: job wait'],
    [['job', 'start', '--cwd', '/no/such', '--', 'true'], 125, '/no/such'],
  ];
  for (const [words, status, text] of cases)
    expect(await share.client(words)).toMatchObject({ status, stderr: expect.stringContaining(text) });
});

test('with the server gone, the client that started a job still lists, follows and reads it, and no other can', async () => {
  const share = await serve();
  const id = await startJob(share, `echo before; ${gate('go')}; echo after; exit 3`);
  await expect.poll(() => output(share, 'job', 'logs', id)).toBe('before\n');
  expect((await share.launchServer(['stop', '--keep-jobs']).done).status).toBe(0);
  expect(await json(share, 'job', 'list')).toMatchObject([{ id, state: 'running' }]);
  const follower = share.launchClient(['job', 'logs', '-f', id]);
  await expect.poll(follower.stdout).toBe('before\n');
  open(share, 'go');
  expect(await follower.done).toMatchObject({
    status: 0,
    stdout: 'before\nafter\n',
    stderr: expect.stringContaining('no server answers'),
  });
  await expect.poll(() => json(share, 'job', 'status', id)).toMatchObject({ state: 'failed', exitCode: 3 });
  const stranger = await share.client(['job', 'list', '--json'], { env: { HOME: temporaryFolder() } });
  expect(stranger.stdout).toBe('[]\n');
});

test('only the newest output is kept, and a reader is told exactly how much was dropped', async () => {
  const share = await serve(['--keep-output', '4m']);
  const id = await startJob(share, 'head -c 60000000 /dev/zero; echo; echo last');
  await output(share, 'job', 'wait', id);
  await expect.poll(() => bytesUnder(share.dir)).toBeLessThan(14 * 2 ** 20);
  const { bytes, stderr } = await share.client(['job', 'logs', id]);
  expect(bytes.length).toBeGreaterThanOrEqual(4 * 2 ** 20);
  expect(bytes.length + Number(/\((\d+) bytes\) was dropped/.exec(stderr)[1])).toBe(60_000_006);
  expect(await share.client(['job', 'logs', '--tail', '1', id])).toMatchObject({ stdout: 'last\n', stderr: '' });
});

test('ordinary commands make way for jobs when there are too many, and nothing else in the folder is touched', async () => {
  const share = await serve(['--keep-finished', '2']);
  writeFileSync(join(share.dir, 'mine'), '');
  const id = await startJob(share, 'true');
  await output(share, 'job', 'wait', id);
  await share.client([], { input: 'true\n'.repeat(5) });
  await expect.poll(() => jobFolders(share)).toHaveLength(2);
  expect(jobFolders(share)).toContain(id);
  expect(readdirSync(share.dir)).toEqual(['.fake-cmd', 'mine']);
});

test('a finished job goes when its time is up, also if an earlier server ran it', async () => {
  const share = await serve();
  const id = await startJob(share, 'true');
  await expect.poll(() => stateOf(share, id)).toBe('completed');
  await killServer(share.server);
  await share.startServer(['--keep-time', '1s']);
  await expect.poll(() => jobFolders(share)).toEqual([]);
});
