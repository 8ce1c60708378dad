import { describe, expect, test } from 'vitest';
import { expectServedBy, KIND, makeHosts, SERVER_HOSTS } from './support/hosts.js';

/** NFS remembers a missing name for 30 s or more, and sshfs a listing for 20 s. */
const SOONER_THAN_CACHE_MS = { nfs3: 25_000, nfs4: 25_000, sshfs: 17_000 }[KIND];

describe.each(SERVER_HOSTS)('with the server on %s', (serverHost) => {
  test("another host finds the folder's first server, can't start a second, and finds each later one", async ({
    skip,
  }) => {
    skip(
      KIND === 'smb',
      "known fault: on SMB a client that waits for a folder's first server sometimes gives no output",
    );
    const { b: near, [serverHost]: far } = makeHosts();
    const client = near.launchClient(['--wait', '120', '--', 'echo found'], { input: '' });
    await expect.poll(client.stderr).toMatch(/waiting/i);
    let server = await far.startServer();
    await expect.poll(client.stdout, { timeout: SOONER_THAN_CACHE_MS }).toBe('found\n');
    expect(await client.done).toMatchObject({ status: 0 });

    expect(await near.launchServer().done).toMatchObject({ status: 1, stderr: expect.stringContaining(far.hostname) });
    await expectServedBy(far, near);

    for (const signal of ['SIGTERM', 'SIGKILL']) {
      server.child.kill(signal);
      await server.done;
      const result = await near.client(['--', 'true']);
      expect(result, signal).toMatchObject({ status: 255, stderr: expect.stringMatching(/server/) });
      server = await far.startServer();
      await expectServedBy(far, near);
    }
  });
});

test('without --trust-folder, the server refuses a mount that invents modes', async ({ skip }) => {
  skip(KIND !== 'smb', 'this share keeps modes');
  const { status, stdout, stderr } = await makeHosts().a.launchServer([]).done;
  expect(stderr).toContain('--trust-folder');
  expect(stdout).not.toMatch(/ ready /);
  expect(status).toBeGreaterThan(0);
});
