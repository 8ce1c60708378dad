import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeShare, serve } from '../support/commands.js';
import { gate, json, killServer, open } from '../support/jobs.js';
import { rawSession } from '../support/raw-session.js';

const KEEP = ['--keep-session', '10s'];
const inRoot = (share, ...names) => readdirSync(join(share.dir, '.fake-cmd', ...names));
const jobsOf = (share) => json(share, 'job', 'list', '--all');
const LOST = { status: 255, stderr: expect.stringMatching(/its client had gone|removed from the share/) };

describe('after --keep-session', () => {
  test('dead sessions are swept and their pipes hung up, and a client that comes back is told', async () => {
    const share = await serve([...KEEP, '--max_cmds', '2']);
    const killed = share.launchClient(['--', `echo up; ${gate('never')}`]);
    const tidy = share.launchClient(['--', `trap 'echo unseen; exit 0' HUP; echo up; ${gate('never')}`]);
    await expect.poll(() => killed.stdout() + tidy.stdout()).toBe('up\nup\n');
    const queued = share.launchClient(['--', 'touch ran; echo unseen']);
    await expect.poll(queued.stderr).toMatch('queued');
    killed.child.kill('SIGKILL');
    for (const { child } of [tidy, queued]) child.kill('SIGSTOP');
    await expect.poll(() => inRoot(share, 'sessions')).toEqual([]);
    await expect
      .poll(() => inRoot(share, 'jobs').flatMap((id) => inRoot(share, 'jobs', id)))
      .toEqual(Array(3).fill('exit.json'));
    expect((await jobsOf(share)).map(({ status }) => status)).toContain(129);
    for (const { child } of [tidy, queued]) child.kill('SIGCONT');
    expect(await tidy.done).toMatchObject({ ...LOST, stdout: 'up\n' });
    expect(await queued.done).toMatchObject({ ...LOST, stdout: '' });

    await killServer(share.server);
    await share.startServer();
    const [{ id }] = await jobsOf(share);
    expect((await share.client(['job', 'logs', id])).stderr).toMatch('no output of job');
  });

  test('what a client does not attach to again after reconnecting is hung up, or goes to the background', async () => {
    const share = await serve(KEEP);
    const first = await rawSession(share, 'twice');
    for (const lifetime of ['pipe', 'prompt']) await first.run(`touch ${lifetime}; ${gate('never')}`, lifetime);
    await expect.poll(() => ['pipe', 'prompt'].every((name) => existsSync(join(share.work, name)))).toBe(true);
    const second = await rawSession(share, 'twice');
    await expect
      .poll(async () => (await second.request('jobs', { which: 'all' })).jobs, { interval: 250 })
      .toMatchObject([{ ending: { status: 129 } }, { state: 'running', background: true }]);
    open(share, 'never');
  });
});

test('--keep-session is refused if it would end live sessions', async () => {
  expect(await makeShare().launchServer(['--keep-session', '5s']).done).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('10s or more'),
  });
});

test('a pipe goes on after a reconnection only if all of its input arrived', async () => {
  const share = await serve();
  const first = await rawSession(share, 'twice');
  for (const name of ['whole', 'gap']) await first.run(`cat >${name}`, 'pipe', { input: true });
  await expect.poll(() => readdirSync(share.work)).toEqual(['gap', 'whole']);
  const jobs = async (session) => (await session.request('jobs', { which: 'all' })).jobs;
  const [whole, gap] = (await jobs(first)).map(({ id }) => id);
  for (const job of [whole, gap]) first.send({ type: 'input', job }, Buffer.from('one'));
  await first.request('ping', {});
  const second = await rawSession(share, 'twice');
  for (const [job, sent] of [
    [whole, 3],
    [gap, 6],
  ]) {
    await second.request('attach', { job, window: 65_536, shown: 0, sent });
    second.send({ type: 'input', job }, Buffer.from('three'));
    second.send({ type: 'input-end', job });
  }
  await expect.poll(() => jobs(second)).toMatchObject([{ ending: { status: 0 } }, { ending: { status: 129 } }]);
  expect(readFileSync(join(share.work, 'whole'), 'utf8')).toBe('onethree');
  expect(readFileSync(join(share.work, 'gap'), 'utf8')).not.toMatch('three');
});
