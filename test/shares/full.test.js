import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startJob } from '../support/jobs.js';
import { COUNT, fillShare, hurry, onlyOn, outcome, wholeCount } from './support/faults.js';
import { expectServedBy, serveOn } from './support/hosts.js';

const FULL = 'full or over quota';

test('on a full share both sides say so, output and new commands wait, and all goes on with room', async ({ skip }) => {
  onlyOn('nfs3', skip);
  const { near, far, server } = await serveOn('a');
  const pipe = near.launchClient(['--', COUNT], { input: '' });
  const session = near.launchClient([]);
  session.child.stdin.write('echo before\n');
  const job = await startJob(near, COUNT);
  await expect.poll(pipe.stdout).toMatch('1\n2\n');
  await expect.poll(session.stdout).toBe('before\n');

  const makeRoom = fillShare();
  hurry(far);
  session.child.stdin.end('echo during | tee -a ran\n');
  for (const said of [server.stdout, pipe.stderr, session.stderr]) await expect.poll(said).toMatch(FULL);
  expect(await near.client(['--', 'echo newcomer >>ran'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining(FULL),
  });
  expect([pipe.child.exitCode, session.stdout()]).toEqual([null, 'before\n']);

  makeRoom();
  expect(outcome(await pipe.done), pipe.stderr()).toEqual(wholeCount());
  expect(await session.done).toMatchObject({ status: 0, stdout: 'before\nduring\n' });
  expect(outcome(await near.client(['job', 'logs', '-f', job]))).toEqual(wholeCount());
  expect(readFileSync(join(far.home, 'ran'), 'utf8')).toBe('during\n');
  await expectServedBy(far, near);
});
