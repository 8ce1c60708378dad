import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeShare, serve, SERVER } from '../support/commands.js';
import { isRunning, json, keeperOf, output, startJob, stateOf } from '../support/jobs.js';
import { afterwards } from '../support/lifetime.js';
import { KEY, openTerminal } from '../support/terminal.js';
import { childrenOf, restarted, serverPid, starts } from './support.js';

const serversUnder = (pid) =>
  childrenOf(pid).filter(
    (child) => isRunning(child) && readFileSync(`/proc/${child}/cmdline`, 'utf8').includes(SERVER),
  );

test('in the foreground the first process stays, with one server under it however often it restarts', async () => {
  const share = await serve();
  const { pid } = share.server.child;
  for (const count of ['1', '2', '3', '4']) await restarted(share, '--max_cmds', count);
  const last = await serverPid(share);
  await expect.poll(() => childrenOf(pid)).toEqual([last]);
  expect(serversUnder(last)).toEqual([]);
  expect(share.server.stdout().match(/\d+(?= commands at once)/g)).toEqual(['100', '1', '2', '3', '4']);
  expect(await share.client(['server_shutdown', '--yes'])).toMatchObject({ status: 0 });
  expect(await share.server.done).toMatchObject({ status: 0, stderr: '' });
});

test.each([
  ['SIGTERM', 0, false],
  ['SIGUSR2', 0, true],
  ['SIGKILL', null, true],
])('%s to the first process stops the last server', async (signal, status, keepsJobs) => {
  const share = await serve();
  const job = await startJob(share, 'sleep 1000');
  await expect.poll(() => stateOf(share, job)).toBe('running');
  await restarted(share);
  const last = await serverPid(share);
  share.server.child.kill(signal);
  expect((await share.server.done).status).toBe(status);
  await expect.poll(() => isRunning(last)).toBe(false);
  await share.startServer();
  expect((await stateOf(share, job)) === 'running').toBe(keepsJobs);
});

test('a crash of the last server is the exit status of the first process', async () => {
  const share = await serve();
  await restarted(share);
  process.kill(await serverPid(share), 'SIGKILL');
  expect((await share.server.done).status).toBe(137);
});

test('in a terminal the log goes on there, and Ctrl-C stops the server and its jobs', async () => {
  const share = makeShare();
  const line = '"$0" "$1"; echo "status $?"; read _';
  const terminal = openTerminal('bash', ['-c', `trap : INT; ${line}`, SERVER, share.dir], {
    cwd: share.work,
    env: share.serverEnv,
    columns: 200,
    rows: 100,
  });
  await expect.poll(terminal.text).toContain(' ready ');
  const job = await startJob(share, 'sleep 1000');
  await expect.poll(() => keeperOf(job)).toBeDefined();
  await restarted(share, '--max_cmds', '9');
  await expect.poll(terminal.text).toContain('9 commands at once');
  terminal.type(KEY.ctrl('c'));
  await expect.poll(terminal.text).toContain('status 0');
  expect((await json(share, 'job', 'status', job)).status).toBe(143);
});

test('a daemon restarts, and stop ends both of its processes', async () => {
  const share = makeShare();
  const first = Number(/as pid (\d+)/.exec((await share.launchServer(['--daemon']).done).stdout)[1]);
  afterwards(async () => {
    await share.launchServer(['stop']).done;
  });
  await restarted(share, '--max_cmds', '2');
  await restarted(share);
  expect([await starts(share), await output(share, '--', 'echo on')]).toEqual([[100, 2, 2], 'on\n']);
  const last = await serverPid(share);
  expect(await share.launchServer(['stop']).done).toMatchObject({ status: 0, stdout: 'stopped\n' });
  await expect.poll(() => [first, last].filter(isRunning)).toEqual([]);
});
