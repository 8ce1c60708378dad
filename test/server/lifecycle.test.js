import { chmodSync, mkdirSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeShare, serve } from '../support/commands.js';

const modeOf = (share) => statSync(join(share.dir, '.fake-cmd')).mode & 0o777;

test('a second server is refused and told who holds the folder, even if that one is suspended', async () => {
  const share = await serve();
  const refusal = {
    status: 1,
    stderr: expect.stringMatching(`already holds .* on ${hostname()}, pid ${share.server.child.pid},`),
  };
  expect(await share.launchServer(['--trust-folder']).done).toMatchObject(refusal);
  share.server.child.kill('SIGSTOP');
  expect(await share.launchServer().done).toMatchObject(refusal);
  share.server.child.kill('SIGCONT');
  expect((await share.client(['--', 'echo still'])).stdout).toBe('still\n');
});

test('of four servers started at once, one serves', async () => {
  const share = makeShare();
  const servers = [1, 2, 3, 4].map(() => share.launchServer());
  const states = () =>
    servers.map((server) => (/ ready /.test(server.stdout()) ? 'serving' : server.child.exitCode)).sort();
  await expect.poll(states).toEqual([1, 1, 1, 'serving']);
});

test.for(['SIGINT', 'SIGTERM', 'server_shutdown'])(
  '%s ends every command and session, and frees the folder',
  async (how) => {
    const share = await serve();
    const client = share.launchClient(['--', 'trap "echo bye; exit 9" TERM; echo up; sleep 100 & wait'], { input: '' });
    await expect.poll(client.stdout).toBe('up\n');
    const asked =
      how === 'server_shutdown' ? (await share.client([how, '--yes'])).status === 0 : share.server.child.kill(how);
    expect(asked).toBe(true);
    expect(await client.done).toMatchObject({ status: 9, stdout: 'up\nbye\n' });
    expect(await share.server.done).toMatchObject({
      status: 0,
      stderr: '',
      stdout: expect.stringMatching(/ stopped /),
    });
    expect(readdirSync(join(share.dir, '.fake-cmd/sessions'))).toEqual([]);
    expect((await share.startServer()).stdout()).not.toMatch('waiting');
  },
);

test('each event is one line, whatever the command holds', async () => {
  const share = await serve();
  await share.client(['--id_prefix', 'me', '--', 'true # \u001b[2J\n# 2026-01-01T00:00:00.000Z ready forged']);
  await expect.poll(share.server.stdout).toMatch(/ closed /);
  const lines = share.server.stdout().trimEnd().split('\n');
  expect(lines.map((line) => line.split(/ +/)[1]).slice(-5)).toEqual(['ready', 'opened', 'started', 'ended', 'closed']);
  expect(lines.at(-3)).toMatch(/session me-\w+: true # \\u001b\[2J\\n# 2026/);
});

test('the folder is private, and a client does not trust one that has been opened', async () => {
  const share = await serve();
  expect(modeOf(share)).toBe(0o700);
  chmodSync(join(share.dir, '.fake-cmd'), 0o777);
  expect(await share.client(['--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringMatching('open to other users'),
  });
});

test.for([
  ['755', 0o700],
  ['775', 0o750],
  ['777', 0o755],
])(
  '--trust-folder admits those who can write, not those who can only read (mode %s)',
  async ([shareMode, expected]) => {
    const share = makeShare();
    chmodSync(share.dir, shareMode);
    await share.startServer(['--trust-folder']);
    expect(modeOf(share)).toBe(expected);
    expect((await share.client(['--', 'true'])).status).toBe(0);
  },
);

test('a link in the place of .fake-cmd is refused, and not written through', async () => {
  const share = makeShare();
  mkdirSync(join(share.base, 'elsewhere'));
  symlinkSync(join(share.base, 'elsewhere'), join(share.dir, '.fake-cmd'));
  expect(await share.launchServer().done).toMatchObject({
    status: 1,
    stderr: expect.stringMatching('is a file or a link'),
  });
  expect(readdirSync(join(share.base, 'elsewhere'))).toEqual([]);
});

test.for([
  [['--max_cmds', '0'], 'expected a whole number'],
  [['--memory', 'much'], '--memory: expected a size'],
  [['--max-comds', '3'], 'did you mean --max_cmds'],
])('%j is a usage error', async ([args, complaint]) => {
  expect(await makeShare().launchServer(args).done).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(complaint),
  });
});
