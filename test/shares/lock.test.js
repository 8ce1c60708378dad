import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { json, killServer, startJob } from '../support/jobs.js';
import { clockOff, onlyOn } from './support/faults.js';
import { expectServedBy, makeHosts } from './support/hosts.js';

const DAY_MS = 86_400_000;
const heldBy = ({ hostname }) => ({ status: 1, stderr: expect.stringMatching(`already holds .* on ${hostname}`) });

test.for([1, -1])('a clock that is %i day off changes nothing, for the lock either', async (days, { skip }) => {
  onlyOn(days > 0 ? 'smb' : 'sshfs', skip);
  const { a, b } = makeHosts({ a: clockOff(days) });
  const server = await a.startServer();
  const job = await startJob(b, 'true');
  const { submittedAt } = await json(b, 'job', 'status', job);
  expect((Date.parse(submittedAt) - Date.now()) / DAY_MS).toBeCloseTo(days, 1);
  expect(await b.launchServer().done).toMatchObject(heldBy(a));
  await expectServedBy(a, b);

  await killServer(server);
  await b.startServer();
  expect(await a.launchServer().done).toMatchObject(heldBy(b));
  await expectServedBy(b, a);
});

test('of two servers started at once on two hosts one serves, in a new folder and after a crash', async () => {
  const { a, b } = makeHosts();
  for (const round of ['new', 'after a crash']) {
    const rivals = [a, b].map((host) => ({ host, server: host.launchServer() }));
    const loser = await Promise.race(rivals.map((rival) => rival.server.done.then(() => rival)));
    const winner = rivals.find((rival) => rival !== loser);
    expect(await loser.server.done, round).toMatchObject(heldBy(winner.host));
    expect(loser.server.stdout()).not.toMatch(/ ready /);
    await expect.poll(winner.server.stdout).toMatch(/ ready /);
    await expectServedBy(winner.host, loser.host);
    await killServer(winner.server);
  }
});

test('a server whose folder is deleted from another host says so and stops, and the next one serves', async () => {
  const { a, b } = makeHosts();
  const server = await a.startServer();
  // It may fail in part: SMB keeps what is open.
  const { stderr } = spawnSync('rm', ['-rf', `${b.dir}/.fake-cmd`], { encoding: 'utf8' });
  await expect.poll(server.stderr, { message: stderr }).toMatch('was deleted under the running server');
  expect(await server.done).toMatchObject({ status: 1 });
  await a.startServer();
  await expectServedBy(a, b);
});
