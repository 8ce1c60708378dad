import { expect, test } from 'vitest';
import { gate, open, output, startJob } from '../support/jobs.js';
import { cutOff } from './support/faults.js';
import { expectServedBy, serveOn } from './support/hosts.js';

test('a client on another host restarts the server, and follows its log through that and an outage', async () => {
  const { near, far } = await serveOn('a');
  const job = await startJob(near, `${gate('go').replace('0.05', '1')}; echo done`);
  const follower = near.launchClient(['server_log', '--follow']);
  await expect.poll(follower.stdout).toContain(' ready ');
  await output(near, 'server_restart', '--yes', '--max_cmds', '7');
  await expect.poll(follower.stdout).toContain('7 commands at once');

  const reconnect = cutOff('b');
  await expect.poll(follower.stderr).toContain('waiting for the shared folder');
  open({ work: far.home }, 'go');
  reconnect();
  await expect.poll(follower.stdout, { timeout: 120_000 }).toContain(`ended     job ${job}`);
  expect(await output(near, 'job', 'logs', job)).toBe('done\n');
  expect(follower.stdout().match(/ ready /g)).toHaveLength(2);
  await expectServedBy(far, near);
});
