// What is built on commands and tunnels, once between two hosts. Its details are tested on local folders.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CLIENT } from '../support/commands.js';
import { makeHosts, serveOn, TRUST } from './support/hosts.js';

test('put and get carry a file of several chunks there and back', async () => {
  const { near } = await serveOn('a');
  const bytes = randomBytes(10 * 2 ** 20);
  writeFileSync(join(near.home, 'sent'), bytes);
  expect(await near.client(['put', 'sent', 'there'])).toMatchObject({ status: 0 });
  expect(await near.client(['get', 'there', 'back'])).toMatchObject({ status: 0 });
  expect(readFileSync(join(near.home, 'back')).equals(bytes)).toBe(true);
});

test('git pushes and clones, rsync copies, and a shim runs there', async () => {
  const { near, far } = await serveOn('a');
  const { status, stdout, stderr } = await near.shell(`
    export FAKE_CMD_DIR=${near.dir} GIT_SSH_COMMAND="$* --rsh"
    git init -q -b main mine && echo text >mine/file && git -C mine add file
    git -C mine -c user.name=test -c user.email=test@example.org commit -q -m first
    "$@" -- git init -q --bare -b main repo
    git -C mine push -q server:repo main && git clone -q server:repo copy
    rsync -a -e "$GIT_SSH_COMMAND" copy/file server:synced
    ln -s ${CLIENT} cat && ./cat synced`);
  expect({ status, stdout }, stderr).toEqual({ status: 0, stdout: 'text\n' });
  expect(readFileSync(join(far.home, 'synced'), 'utf8')).toBe('text\n');
});

test('a forwarded port carries HTTP', async () => {
  const { a: far, b: near } = makeHosts();
  await far.startServer([...TRUST, '--allow-forward']);
  const page = randomBytes(2 ** 19).toString('hex');
  const web = createServer((_, response) => response.end(page));
  await once(web.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void web.close());
  const client = near.launchClient(['forward', '--json', `0:${web.address().port}`]);
  await expect.poll(client.stdout).toMatch('\n');
  const response = await fetch(`http://127.0.0.1:${JSON.parse(client.stdout()).localPort}`);
  expect((await response.text()) === page).toBe(true);
});

test('the client that one host has packed runs on the other, and reaches its server with --all', async () => {
  const { near, far } = await serveOn('a');
  expect(await far.launchServer(['pack']).done).toMatchObject({ status: 0 });
  const result = await near.shell(`ls "$2" >/dev/null; "$2"/fake-cmd-offline/fake-cmd-client "$2/.." --all -- pwd`);
  expect(result).toMatchObject({ status: 0, stdout: `share: ${far.home}\n` });
});
