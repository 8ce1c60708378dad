import { expect, test } from 'vitest';
import { makeShare, serve } from '../support/commands.js';
import { gate, json, killServer, open, startJob, stateOf } from '../support/jobs.js';
import { clientTerminal, KEY } from '../support/terminal.js';

const wait = (share, ...words) => share.client(['job', 'wait', ...words]);

test('it waits for all, and exits as the first of its operands that failed', async () => {
  const share = await serve();
  await startJob(share, 'exit 3', '--name', 'three');
  await startJob(share, 'true', '--name', 'good');
  const slow = await startJob(share, `${gate('go')}; exit 4`, '--name', 'slow');
  const waiter = share.launchClient(['job', 'wait', '--json', 'good', 'slow', 'three']);
  expect(await wait(share, 'three')).toMatchObject({ status: 3, stdout: '' });
  expect(waiter.child.exitCode).toBe(null);
  open(share, 'go');
  const { status, stdout } = await waiter.done;
  expect([status, JSON.parse(stdout).map((job) => job.status)]).toEqual([4, [0, 4, 3]]);
  const { stderr, ...plain } = await wait(share, 'three', 'slow', 'good');
  expect(plain).toMatchObject({ status: 3, stdout: '' });
  expect(stderr).toMatch(
    new RegExp(`\\(three\\): failed \\(3\\)\n.*job ${slow.slice(0, 8)} \\(slow\\): failed \\(4\\)\n$`),
  );
  // The shape depends on the operands alone, so that a script can rely on it.
  expect(await json(share, 'job', 'wait', 'good', 'good')).toMatchObject([{ name: 'good' }]);
  expect(await json(share, 'job', 'wait', 'good')).toMatchObject({ name: 'good' });
});

test('--timeout gives 124, names what goes on, and leaves it running', async () => {
  const share = await serve();
  await startJob(share, 'exit 3', '--name', 'bad');
  await startJob(share, gate('go'), '--name', 'slow');
  await wait(share, 'bad');
  for (const time of ['0', '200ms']) {
    const { status, stdout, stderr } = await wait(share, '--timeout', time, '--json', 'slow', 'bad');
    expect([status, JSON.parse(stdout).map(({ state }) => state)]).toEqual([124, ['running', 'failed']]);
    expect(stderr).toMatch(/timed out after .*; job \w{8} \(slow\) goes on\n$/);
  }
  expect((await wait(share, '--timeout', '0', 'bad')).status).toBe(3);
  // Thirty days are more than one of Node's timers can hold.
  const patient = share.launchClient(['job', 'wait', '--timeout', '30d', 'slow']);
  expect(await stateOf(share, 'slow')).toBe('running');
  open(share, 'go');
  expect((await patient.done).status).toBe(0);
});

test('a mistake is reported before anything is waited for', async () => {
  const share = await serve();
  const id = await startJob(share, gate('go'));
  expect(await wait(share, id, 'absent')).toMatchObject({ status: 1, stderr: expect.stringContaining('"absent"') });
  expect(await wait(share, '--timeout', 'soon', id)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--timeout'),
  });
});

test('--timeout also ends a wait for the server, and no server at all is an error', async () => {
  const share = makeShare();
  expect((await wait(share, '--timeout', '1', 'any')).status).toBe(255);
  expect(await share.client(['--wait', '10m', 'job', 'wait', '--timeout', '1', 'any'])).toMatchObject({
    status: 124,
    stderr: expect.stringContaining('the server has not answered'),
  });
});

test('it goes on through a restart, unless its time is up first', async () => {
  const share = await serve(['--max_cmds', '1']);
  const first = await startJob(share, gate('go'));
  const others = [await startJob(share, 'exit 6'), await startJob(share, 'true')];
  const [waiter, hasty] = ['1h', '8s'].map((time) =>
    share.launchClient(['job', 'wait', '--timeout', time, ...others, first]),
  );
  for (const { stderr } of [waiter, hasty]) await expect.poll(stderr).toContain('--max_cmds is taken');
  await killServer(share.server);
  const { status, stderr } = await hasty.done;
  expect([status, stderr.match(/--max_cmds is taken/g).length]).toEqual([124, 1]);
  open(share, 'go');
  await share.startServer();
  expect((await waiter.done).status).toBe(6);
});

test('Ctrl-C gives the prompt back, and the jobs go on', async () => {
  const share = await serve();
  const running = await startJob(share, gate('go'), '--name', 'a');
  await startJob(share, 'true', '--name', 'b', '--after', 'a');
  const terminal = clientTerminal(share);
  await terminal.run('true');
  terminal.type('job wait b a\r');
  await terminal.waitFor('queued');
  terminal.type(KEY.ctrl('c'));
  await terminal.waitForPrompt();
  expect(await terminal.run('echo $?')).toEqual(['130']);
  expect(await stateOf(share, running)).toBe('running');
  expect((await terminal.run('touch go; job wait a b; echo $?')).at(-1)).toBe('0');
});
