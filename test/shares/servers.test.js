import { describe, expect, test } from 'vitest';
import { KIND, makeHosts, SERVER_HOSTS, serveOn } from './support/hosts.js';

async function expectServedBy(far, near) {
  const result = await near.client(['--', 'pwd']);
  expect(result).toMatchObject({ status: 0, stdout: `${far.home}\n`, stderr: '' });
}

describe.each(SERVER_HOSTS)('with the server on %s', (serverHost) => {
  test('a second server on another host is refused, and told who holds the folder', async () => {
    const { near, far } = await serveOn(serverHost);
    const second = await near.launchServer().done;
    expect(second.stderr).toContain(far.hostname);
    expect(second.status).toBeGreaterThan(0);
    await expectServedBy(far, near);
  });

  test.each(['SIGTERM', 'SIGKILL'])(
    'a host that knew the old server finds the one started after %s',
    async (signal) => {
      const { near, far, server } = await serveOn(serverHost);
      await expectServedBy(far, near);
      server.child.kill(signal);
      await server.done;
      expect(await near.client(['--', 'true'])).toMatchObject({ status: 255, stderr: expect.stringMatching(/server/) });
      await far.startServer();
      await expectServedBy(far, near);
    },
  );

  test('--wait finds the first server that the folder ever had, though its host remembers none', async () => {
    const { b: near, [serverHost]: far } = makeHosts();
    const client = near.launchClient(['--wait', '120', '--', 'echo found'], { input: '' });
    await expect.poll(client.stderr).toMatch(/waiting/i);
    await far.startServer();
    // NFS remembers a missing name for 30 s or more, and sshfs a listing for 20 s.
    await expect.poll(client.stdout, { timeout: 10_000 }).toBe('found\n');
    expect(await client.done).toMatchObject({ status: 0 });
  });
});

test('without --trust-folder, the server refuses a mount that invents modes', async ({ skip }) => {
  skip(KIND !== 'smb', 'this share keeps modes');
  const { status, stdout, stderr } = await makeHosts().a.launchServer([]).done;
  expect(stderr).toContain('--trust-folder');
  expect(stdout).not.toMatch(/ ready /);
  expect(status).toBeGreaterThan(0);
});
