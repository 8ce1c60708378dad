import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { connectTo } from '../support/library.js';

test('the queue is first in, first out across sessions, and a signal cancels what waits in it', async () => {
  const share = await serve(['--max_cmds', '1']);
  const shells = [await connectTo(share), await connectTo(share)];
  const blocker = shells[0].spawn('cat');
  await expect.poll(share.server.stdout).toMatch(' started ');
  const waiting = [];
  for (let turn = 0; turn < 6; turn++) {
    waiting.push(shells[turn % 2].spawn(`echo ${turn} >>order`, { reject: false }));
    await expect.poll(share.server.stdout).toMatch(`at place ${turn + 1}:`);
  }
  waiting[2].kill('SIGINT');
  expect(await waiting[2]).toMatchObject({ status: 130, reason: 'cancelled' });
  blocker.stdin.end();
  await Promise.all(waiting);
  expect(readFileSync(join(share.work, 'order'), 'utf8')).toBe('0\n1\n3\n4\n5\n');
});

test('input sent while queued reaches the command', async () => {
  const share = await serve(['--max-cmds', '1']);
  const shell = await connectTo(share);
  const blocker = shell.spawn('cat');
  const queued = shell.run('cat', { input: 'kept' });
  await expect.poll(share.server.stdout).toMatch(' queued ');
  blocker.stdin.end();
  expect((await queued).stdout).toBe('kept');
});

test('many sessions at once each get their own output', async () => {
  const share = await serve(['--max_cmds', '8']);
  const shells = [];
  for (let count = 0; count < 30; count++) shells.push(await connectTo(share));
  const results = await Promise.all(shells.map((shell) => shell.run('cat', { input: shell.sessionId })));
  expect(results.map(({ stdout }) => stdout)).toEqual(shells.map(({ sessionId }) => sessionId));
});
