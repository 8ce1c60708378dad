import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newId } from '../../src/protocol/share/layout.js';
import { VERSION } from '../../src/protocol/version.js';
import { serve } from '../support/commands.js';
import { gate, json, open, output, startJob, stateOf } from '../support/jobs.js';
import { rawSession } from '../support/raw-session.js';
import { auditOf, childrenOf, forwards, restart, restarted, serverPid, shareWithCopy, starts } from './support.js';

const HOLD = `fs.writeFileSync('held', ''); while (!fs.existsSync('release')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);`;
const held = (share) => expect.poll(() => existsSync(join(share.work, 'held'))).toBe(true);

test('the version that is installed now takes over', async () => {
  const share = shareWithCopy();
  await share.startServer();
  share.install((text) => text.replaceAll(`"${VERSION}"`, '"9.0.0"'));
  expect(await restart(share)).toMatchObject({ status: 0, stderr: expect.stringContaining(`${VERSION} to 9.0.0`) });
  expect(await output(share, 'ls-server-version')).toBe('9.0.0\n');
});

test('a damaged installation is refused, and the server goes on', async () => {
  const share = shareWithCopy();
  const server = await share.startServer();
  share.install((text) => `${text.slice(0, 100_000)}\n(`);
  expect(await restart(share)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/can't take over: SyntaxError[^]*goes on as before/),
  });
  share.install();
  expect(await serverPid(share)).toBe(server.child.pid);
  await restarted(share);
});

test('a ceiling that a queued job is over is refused, until that job has gone', async () => {
  const share = await serve();
  const first = await startJob(share, gate('go'));
  await startJob(share, 'true', '--name', 'big', '--memory', '512m', '--after', first);
  expect(await restart(share, '--memory', '256m')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(
      /\(big\) is queued, and could no longer start: --memory 512 MiB[^]*goes on as before/,
    ),
  });
  await output(share, 'job', 'stop', 'big');
  await restarted(share, '--memory', '256m');
  open(share, 'go');
  await output(share, 'job', 'wait', first);
});

test.each([
  ['fails after it has taken the folder', `fs.writeFileSync('../share/drop', '')`, 'It has to be a folder', 0],
  ['crashes', `throw new TypeError('a bug')`, 'TypeError: a bug', 1],
  ['is killed', `process.kill(process.pid, 'SIGKILL')`, 'status 137', 1],
])('if the new server %s, the old settings come back without their file', async (_, code, cause, earlier) => {
  const share = shareWithCopy();
  writeFileSync(join(share.work, 'c.yaml'), 'max_cmds: 1\n');
  const server = await share.startServer(['--config', 'c.yaml']);
  if (earlier) await restarted(share);
  const running = await startJob(share, `${gate('go')}; echo done`);
  const queued = await startJob(share, 'echo my turn');
  await expect.poll(() => stateOf(share, running)).toBe('running');
  share.atStart(`fs.writeFileSync('c.yaml', '{'); ${code}`);

  const { status, stderr } = await restart(share, '--drop', '--allow-forward');
  expect([status, stderr]).toEqual([1, expect.stringContaining('the old settings are back in force')]);
  expect(stderr).toContain(cause);
  expect([(await starts(share)).at(-1), await forwards(share)]).toEqual([1, false]);
  open(share, 'go');
  await output(share, 'job', 'wait', queued);
  expect(await output(share, 'job', 'logs', running)).toBe('done\n');
  expect((await auditOf(share, 'restart')).at(-1)).toMatchObject({ outcome: 'rolled-back' });

  share.install();
  writeFileSync(join(share.work, 'c.yaml'), 'max_cmds: 4\n');
  await restarted(share);
  expect([(await starts(share)).at(-1), await forwards(share)]).toEqual([4, false]);
  expect(server.stderr()).toBe('');
});

test('of restarts at once, each is either made or refused, and says which', async () => {
  const share = await serve();
  const counts = [11, 12, 13];
  const results = await Promise.all(counts.map((count) => restart(share, '--max_cmds', String(count))));
  const made = counts.filter((_, index) => results[index].status === 0);
  for (const { status, stderr } of results.filter((result) => result.status !== 0))
    expect([status, stderr]).toEqual([125, expect.stringMatching(/another restart/)]);
  expect(made).not.toEqual([]);
  expect((await starts(share)).slice(1).sort()).toEqual(made);
});

test('a request that is repeated, even after a later restart, restarts once', async () => {
  const share = await serve();
  const { id: server } = JSON.parse(
    readFileSync(join(share.dir, '.fake-cmd/server.json'), 'utf8').replace(/[^}]*$/, ''),
  );
  const params = { restart: newId(), server, changes: [{ name: 'maxCmds', value: '5' }], ownsFolder: true };
  const first = await rawSession(share, 'first');
  for (const _ of [1, 2]) first.request('restart', params).catch(() => {});
  await expect.poll(share.server.stdout).toContain('5 commands at once');
  await restarted(share, '--max_cmds', '6');
  const again = await rawSession(share, 'first');
  expect(await again.request('restart', params)).toEqual({ failure: null, warnings: [] });
  await expect(again.request('restart', { ...params, restart: newId() })).rejects.toThrow('was replaced meanwhile');
  expect(await starts(share)).toEqual([100, 5, 6]);
});

test('SIGTERM in the middle of a restart stops the server and its jobs', async () => {
  const share = shareWithCopy();
  const server = await share.startServer();
  const job = await startJob(share, 'sleep 1000');
  await expect.poll(() => stateOf(share, job)).toBe('running');
  share.atStart(HOLD);
  share.launchClient(['server_restart', '--yes']);
  await held(share);
  server.child.kill('SIGTERM');
  open(share, 'release');
  expect((await server.done).status).toBe(0);
  expect((await json(share, 'job', 'status', job)).status).toBe(143);
});

test('a server that someone else starts after a crash in the middle is not taken for the restart', async () => {
  const share = shareWithCopy();
  const server = await share.startServer();
  share.atStart(HOLD);
  const client = share.launchClient(['server_restart', '--yes', '--max_cmds', '5']);
  await held(share);
  for (const pid of [server.child.pid, ...childrenOf(server.child.pid)]) process.kill(pid, 'SIGKILL');
  await share.startServer();
  expect(await client.done).toMatchObject({ status: 125, stderr: expect.stringContaining('was replaced meanwhile') });
  expect(await starts(share)).toEqual([100, 100]);
});
