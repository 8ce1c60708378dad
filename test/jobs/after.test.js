import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { filesWith, gate, json, keeperOf, killServer, open, output, recordFile } from '../support/jobs.js';
import { startJob, stateOf } from '../support/jobs.js';
import { skipFor } from '../support/needs.js';
import { HAS_BUBBLEWRAP, makeTeam, NO_BUBBLEWRAP, refused } from '../support/users.js';

const wait = (share, ...jobs) => share.client(['job', 'wait', ...jobs]);
const ran = (share) => readFileSync(join(share.work, 'ran'), 'utf8');
const cancelled = (text) => ({ status: 130, stderr: expect.stringContaining(text) });

test('a job waits for all of its --after, without a slot', async () => {
  const share = await serve(['--max_cmds', '2']);
  const a = await startJob(share, `${gate('a')}; echo a >>ran`, '--name', 'a');
  const b = await startJob(share, `${gate('b')}; echo b >>ran`, '--name', 'b', '--after', 'a');
  const c = await startJob(share, 'echo c >>ran', '--after', 'a', '--after', b, '--after', a.slice(0, 6));
  expect(await output(share, '--', 'echo free')).toBe('free\n');
  expect(await json(share, 'job', 'status', c)).toMatchObject({ state: 'queued', after: [a, b], waitsFor: [a, b] });
  expect(await output(share, 'job', 'list')).toContain(`after ${a.slice(0, 8)} +1`);
  open(share, 'a');
  await expect.poll(() => json(share, 'job', 'status', c)).toMatchObject({ state: 'queued', waitsFor: [b] });
  expect(await output(share, 'job', 'status', c)).toContain(`waiting for  ${b.slice(0, 8)}\n`);
  open(share, 'b');
  expect(await json(share, 'job', 'wait', c)).toMatchObject({ after: [a, b], waitsFor: [] });
  expect(ran(share)).toBe('a\nb\nc\n');
});

test.for([
  ['fails', (share) => open(share, 'go'), 'failed with status 3'],
  ['is stopped, though it then exits with 0', (share, id) => output(share, 'job', 'stop', id), 'was stopped'],
  ["gets its keeper's SIGTERM", (_share, id) => process.kill(keeperOf(id), 'SIGTERM'), 'was stopped'],
  [
    'is stopped by a shutdown of the machine',
    async (share, id) => {
      await killServer(share.server);
      process.kill(keeperOf(id), 'SIGTERM');
      await expect.poll(() => keeperOf(id)).toBe(undefined);
      await share.startServer();
    },
    'was stopped',
  ],
  ['is lost', (_share, id) => process.kill(keeperOf(id), 'SIGKILL'), 'was lost'],
])('a whole chain is cancelled if its first job %s', async ([, end, why]) => {
  const share = await serve();
  const first = await startJob(share, `trap 'exit 0' TERM; echo up; ${gate('go')}; exit 3`, '--name', 'train');
  const second = await startJob(share, 'touch ran', '--after', first);
  const third = await startJob(share, 'touch ran', '--after', second);
  await expect.poll(() => output(share, 'job', 'logs', first)).toBe('up\n');
  await end(share, first);
  expect(await wait(share, second)).toMatchObject(cancelled(`after job ${first.slice(0, 8)} (train), which ${why}`));
  expect(await wait(share, third)).toMatchObject(cancelled(`after job ${second.slice(0, 8)}, which was cancelled`));
  expect(await share.client(['job', 'start', '--after', first, '--', 'touch ran'])).toMatchObject(refused(why));
  expect(existsSync(join(share.work, 'ran'))).toBe(false);
});

test('a job that has succeeded holds nothing up, --at still does, and a waiting job can be stopped', async () => {
  const share = await serve();
  const done = await startJob(share, 'true');
  await wait(share, done);
  expect((await wait(share, await startJob(share, 'exit 7', '--after', done))).status).toBe(7);
  const late = await startJob(share, 'true', '--after', done, '--at', '+1h');
  await expect.poll(() => output(share, 'job', 'list')).toMatch(new RegExp(`${late.slice(0, 8)} +due `));
  const running = await startJob(share, gate('go'));
  const waiting = await startJob(share, 'true', '--after', running);
  expect(await json(share, 'job', 'stop', waiting)).toMatchObject([{ state: 'cancelled', startedAt: null }]);
  open(share, 'go');
  expect([(await wait(share, running)).status, await stateOf(share, waiting)]).toEqual([0, 'cancelled']);
  expect((await share.client(['job', 'start', '--after', 'absent', '--', 'true'])).status).toBe(1);
});

test('it outlasts a crash, whether the other job ends before, during or after it, and is then removed', async () => {
  const share = await serve(['--max_cmds', '8']);
  const names = ['before', 'during', 'after'];
  for (const name of names) await startJob(share, gate(name), '--name', name);
  await startJob(share, `${gate('during')}; exit 2`, '--name', 'bad');
  const doomed = await startJob(share, 'echo doomed >>ran', '--after', 'bad');
  const last = await startJob(share, 'echo last >>ran', ...names.flatMap((name) => ['--after', name]));
  open(share, 'before');
  await wait(share, 'before');
  await output(share, 'job', 'rm', 'before');
  await killServer(share.server);
  open(share, 'during');
  await expect.poll(() => stateOf(share, 'during')).toBe('completed');
  await share.startServer();
  expect(await wait(share, doomed)).toMatchObject(cancelled('failed with status 2'));
  await expect.poll(async () => (await json(share, 'job', 'status', last)).waitsFor).toHaveLength(1);
  open(share, 'after');
  expect([(await wait(share, last)).status, ran(share)]).toEqual([0, 'last\n']);
});

test('a chain runs once and in order, though servers are killed along it and finished jobs are pruned', async () => {
  const args = ['--keep-finished', '1'];
  const share = await serve(args);
  const steps = [0, 1, 2, 3, 4, 5, 6, 7];
  let last = await startJob(share, gate('go'));
  for (const step of steps) last = await startJob(share, `echo ${step} >>ran`, '--after', last);
  open(share, 'go');
  let { server } = share;
  for (const event of [' ended ', ' started ', ' ended ']) {
    const isOver = () => existsSync(join(share.work, 'ran')) && ran(share).includes('7');
    await expect.poll(() => server.stdout().includes(event) || isOver(), { interval: 1 }).toBe(true);
    await killServer(server);
    server = await share.startServer(args);
  }
  await expect.poll(() => ran(share)).toBe(steps.map((step) => `${step}\n`).join(''));
});

test('a job whose other has no record any more is cancelled, and not started', async () => {
  const share = await serve();
  const first = await startJob(share, 'true', '--at', '+1h');
  const second = await startJob(share, 'true', '--after', first);
  await killServer(share.server);
  rmSync(recordFile(share, first));
  await share.startServer();
  expect(await wait(share, second)).toMatchObject(cancelled('which the server no longer knows'));
});

test('its secrets outlast the server, and are in no file once it has started', async () => {
  const share = await serve();
  const env = { TOKEN: 'hunter2-of-after' };
  const first = await startJob(share, gate('go'));
  const words = ['job', 'start', '--after', first, '--secret', 'TOKEN', '--', 'echo "$TOKEN" | tr a-z A-Z'];
  const job = (await share.client(words, { env })).stdout.trim();
  expect((await share.launchServer(['stop', '--keep-jobs']).done).status).toBe(0);
  await share.startServer();
  open(share, 'go');
  await wait(share, job);
  expect(await output(share, 'job', 'logs', job)).toBe('HUNTER2-OF-AFTER\n');
  await expect.poll(() => filesWith(env.TOKEN, share.base)).toEqual([]);
});

test("an operator can't wait for another's job, and a job that waits goes with its key", async (context) => {
  skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
  const team = makeTeam();
  const [ann, bob] = [await team.authorized('ann'), await team.authorized('bob')];
  const admin = await team.authorized('root', '--role', 'admin');
  await team.owner.startServer();
  const first = await startJob(ann, 'true', '--at', '+1h');
  expect((await bob.client(['job', 'start', '--after', first, '--', 'true'])).stderr).toContain('there is no job');
  const [own, admins] = [
    await startJob(ann, 'true', '--after', first),
    await startJob(admin, 'true', '--after', first),
  ];
  await team.manage('revoke', 'ann');
  expect(await wait(admin, own)).toMatchObject(cancelled('rights were changed'));
  expect(await wait(admin, admins)).toMatchObject(cancelled('which was cancelled'));
});
