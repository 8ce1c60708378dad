import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLIENT, launch, makeShare, serve } from '../support/commands.js';
import { filesUnder } from '../support/folders.js';
import { copyOfCommands } from '../support/users.js';

function expectPlainFailure(result, status, pattern) {
  expect(result).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(pattern) });
  expect(result.stderr).toMatch(/^fake-cmd-client: /);
  expect(result.stderr).not.toMatch(/\n\s+at /);
}

test("the status is the command's own, or a shell's", async () => {
  const share = await serve();
  writeFileSync(join(share.work, 'not-executable'), 'true');
  const cases = [
    [['true'], 0],
    [['exit 7'], 7],
    [['exit 255'], 255],
    [['kill -TERM $$'], 143],
    [['kill -KILL $$'], 137],
    [['./not-executable', 'x'], 126],
    [['no-such-program', 'x'], 127],
    [['no-such-program'], 127],
  ];
  for (const [words, status] of cases)
    expect([words, (await share.client(['--', ...words])).status]).toEqual([words, status]);
});

test('a refusal is 125, and bad usage is 2', async () => {
  const share = await serve();
  expectPlainFailure(await share.client(['cmd', '--cwd', '/no/such/folder', '--', 'true']), 125, '/no/such/folder');
  expectPlainFailure(await share.client(['cmd', '--memory', 'lots', '--', 'true']), 2, 'expected a size');
});

test('the exit record is plain JSON, and has no command text', async () => {
  const share = await serve();
  await share.client(['--', 'exit 3 # private']);
  const records = () => filesUnder(share.dir).filter(({ path }) => path.endsWith('/exit.json'));
  await expect.poll(records).toHaveLength(1);
  const text = readFileSync(records()[0].path, 'utf8');
  expect(JSON.parse(text)).toMatchObject({
    format: 1,
    state: 'failed',
    reason: 'exited',
    exitCode: 3,
    signal: null,
    status: 3,
  });
  expect(text).not.toMatch('private');
});

test('no server', async () => {
  expectPlainFailure(
    await makeShare().client(['--', 'true']),
    255,
    /no server is running in .*\nStart one on the other machine/,
  );
});

test('a server that was stopped', async () => {
  const share = await serve();
  share.server.child.kill('SIGTERM');
  await share.server.done;
  expectPlainFailure(await share.client(['--', 'true']), 255, 'the last one was stopped');
});

test('a stale server, whose successor does not run what was asked of it', async () => {
  const share = await serve();
  share.server.child.kill('SIGKILL');
  await share.server.done;
  expectPlainFailure(await share.client(['--', 'touch ran']), 255, /shows no sign of life/);
  await share.startServer();
  expect((await share.client(['--', 'ls'])).stdout).toBe('');
});

test('a mistyped folder, and a file in its place', async () => {
  const { base, clientEnv } = makeShare();
  writeFileSync(join(base, 'file'), '');
  const attempt = (name) => launch(CLIENT, [join(base, name), '--', 'true'], { env: clientEnv, input: '' }).done;
  expectPlainFailure(await attempt('shaer'), 255, /there is no folder .*shaer/);
  expectPlainFailure(await attempt('file'), 255, /file is not a folder/);
});

test('an unwritable folder', async () => {
  const share = await serve(['--trust-folder']);
  // Root can write anywhere, so as root the client is another user, with a copy of the commands that it can read.
  const user = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  const commands = copyOfCommands(share.base);
  for (const [path, mode] of [
    [share.base, 0o755],
    [share.clientHome, 0o777],
    [join(share.dir, '.fake-cmd'), 0o755],
    [join(share.dir, '.fake-cmd/sessions'), 0o555],
  ])
    chmodSync(path, mode);
  const client = launch(commands.client, [share.dir, '--', 'true'], {
    env: share.clientEnv,
    input: '',
    ...user,
  });
  expectPlainFailure(await client.done, 255, /can't write to .*permission denied/);
});

test('another format version', async () => {
  const share = makeShare();
  mkdirSync(join(share.dir, '.fake-cmd'));
  writeFileSync(join(share.dir, '.fake-cmd/server.json'), JSON.stringify({ format: 99, version: '9.0.0' }));
  expectPlainFailure(
    await share.client(['--', 'true']),
    255,
    /version 9\.0\.0\) uses format 99.*\nUpgrade fake-cmd on the client's machine/,
  );
});

test('--wait waits for a server, and gives up after its time', async () => {
  const share = makeShare();
  expect(await share.client(['--wait', '0.3', '--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringMatching('no server is running'),
  });
  const waiting = share.launchClient(['--wait', '100', '--', 'echo here'], { input: '' });
  await expect.poll(waiting.stderr).toMatch(/waiting/i);
  await share.startServer();
  expect(await waiting.done).toMatchObject({ status: 0, stdout: 'here\n' });
});
