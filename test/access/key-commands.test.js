import { expect, test } from 'vitest';
import { makeShare } from '../support/commands.js';

test('authorize says which of key and name is missing, and prints JSON for one key as for the list', async () => {
  const share = makeShare();
  const authorize = (...args) => share.launchServer(['authorize', ...args]).done;
  const { key } = JSON.parse((await share.client(['key', '--json'])).stdout);
  expect(await authorize(key)).toMatchObject({ status: 2, stderr: expect.stringContaining('needs --name NAME') });
  expect(await authorize('--role', 'admin')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('name the key'),
  });
  const entry = JSON.parse((await authorize(key, '--name', 'laptop', '--json')).stdout);
  expect(entry).toMatchObject({ name: 'laptop', key, role: 'operator', policy: null });
  expect(JSON.parse((await authorize('--json')).stdout)).toEqual([entry]);
});

test('status has the same fields when no server runs', async () => {
  const share = makeShare();
  const status = async () => JSON.parse((await share.launchServer(['status', '--json']).done).stdout);
  const before = await status();
  await share.startServer();
  expect(before).toMatchObject({ state: 'stopped', pid: null, running: null });
  expect(Object.keys(await status())).toEqual(Object.keys(before));
});
