import { expect, test } from 'vitest';
import { makeTeam, refused } from '../support/users.js';
import { KIND, makeHosts } from './support/hosts.js';

test('a key lets in a client of another uid and umask on another host, and nobody else', async ({ skip }) => {
  skip(KIND === 'sshfs', 'a FUSE mount is closed to all users but the one who made it');
  skip(KIND === 'smb', 'a default mount shows every file as root, and lets no other user write');
  const { a, b } = makeHosts();
  const team = makeTeam({ serverDir: a.dir, clientDir: b.dir });
  const user = await team.authorized('user', '--role', 'admin');
  await team.owner.startServer();
  const input = Buffer.alloc(2 ** 21, 'both logs need a second chunk');
  const { status, bytes } = await user.client(['--', 'cat'], { input });
  expect([status, bytes.equals(input)]).toEqual([0, true]);
  expect(await team.person('stranger').client(['--', 'true'])).toMatchObject(refused('not authorized'));
});

test('where modes mean nothing, a key is the other way to start a server', async ({ skip }) => {
  skip(KIND !== 'smb', 'this share keeps modes');
  const { a, b } = makeHosts();
  const key = (await b.client(['key'])).stdout.trim();
  await a.launchServer(['authorize', key, '--name', 'user', '--role', 'admin']).done;
  await a.startServer([]);
  expect(await b.client(['--', 'echo in'])).toMatchObject({ status: 0, stdout: 'in\n' });
  expect(await a.client(['--', 'true'])).toMatchObject(refused('not authorized'));
});
