import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SERVER, launch, makeShare } from '../support/commands.js';
import { killServer } from '../support/jobs.js';

async function cluster(...names) {
  const share = makeShare();
  mkdirSync(join(share.dir, 'not a server'));
  const servers = names.map((name) => {
    mkdirSync(join(share.dir, name));
    return launch(SERVER, [join(share.dir, name)], { cwd: share.work, env: { ...share.serverEnv, NODE_NAME: name } });
  });
  for (const { stdout } of servers) await expect.poll(stdout).toMatch(' ready ');
  return { ...share, servers };
}

test('lines are prefixed and a summary follows; batches and retries do as they say', async () => {
  const share = await cluster('n1', 'n2', 'n10');
  const { status, stdout, stderr } = await share.client(['--all', '--', 'echo $NODE_NAME; printf unfinished']);
  expect([status, stderr]).toEqual([0, 'fake-cmd-client: 3 of 3 servers succeeded\n']);
  expect(stdout.split('\n').sort()).toEqual([
    '',
    'n10: n10',
    'n10: unfinished',
    'n1:  n1',
    'n1:  unfinished',
    'n2:  n2',
    'n2:  unfinished',
  ]);

  await share.client([
    '--all',
    '--batch-size',
    '1',
    '--delay',
    '50ms',
    '--',
    'echo in >>order; sleep 0.2; echo out >>order',
  ]);
  expect(readFileSync(join(share.work, 'order'), 'utf8')).toBe('in\nout\n'.repeat(3));

  const flaky =
    'echo try >>$NODE_NAME; case $NODE_NAME in n1) ;; n2) [ $(wc -l <n2) = 2 ] ;; *) echo no >&2; exit 4 ;; esac';
  const retried = await share.client(['--all', '--retry', '2', '--json', '--', flaky]);
  expect([retried.status, JSON.parse(retried.stdout)]).toMatchObject([
    1,
    [
      { server: 'n1', status: 0, attempts: 1 },
      { server: 'n2', status: 0, attempts: 2 },
      { server: 'n10', status: 4, attempts: 3, stderr: 'no\n' },
    ],
  ]);
});

test('a dead server is reported, and does not keep its place from the others', async () => {
  const share = await cluster('a', 'b', 'c');
  await killServer(share.servers[0]);
  const client = share.launchClient(['--all', '--batch-size', '1', '--wait', '100', '--', 'echo ok']);
  await expect.poll(() => client.stdout().split('\n').sort()).toEqual(['', 'b: ok', 'c: ok']);
  client.child.kill('SIGINT');
  expect((await client.done).status).toBe(130);
  expect(await share.client(['--all', '--', 'true'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/2 of 3 servers succeeded\n {2}a: .*no sign of life/),
  });
});
