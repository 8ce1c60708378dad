// The ssh connection outlasts the server, and works with a released one.
import { createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { makeShare } from '../support/commands.js';
import { forSuite } from '../support/lifetime.js';
import { needs } from '../support/needs.js';
import { buildRelease, RELEASES, releaseLack } from '../support/release.js';
import { freePort, listening } from '../support/ports.js';
import { exchange, inShell, installHost, servedHost, shouting, sshLack } from './support.js';

describe('ssh', () => {
  if (!needs(sshLack())) return;

  const ENDS = {
    'is stopped': (host) => host.launchServer(['stop']).done,
    'hands over': (host) => host.launchServer(['stop', '--keep-jobs']).done,
    'is killed': (host) => host.server.child.kill('SIGKILL'),
  };

  test.for(Object.keys(ENDS))(
    'when the server %s and starts again, a command says so and the connection goes on',
    async (how) => {
      const host = await servedHost(['--allow-forward']);
      const [far, port] = [await listening(shouting()), await freePort()];
      const client = host.launchSsh([
        '-L',
        `${port}:localhost:${far}`,
        'gpu',
        'trap "exit 0" TERM; echo ready; sleep 99 & wait',
      ]);
      await expect.poll(client.stdout).toBe('ready\n');
      const greeter = await listening(createServer((socket) => socket.on('error', () => {}).write('open')));
      const tunnel = host.launchSsh(['-S', 'none', '-W', `localhost:${greeter}`, 'gpu']);
      await expect.poll(tunnel.stdout).toBe('open');
      const master = (await host.ssh(['-O', 'check', 'gpu'])).stderr;
      await ENDS[how](host);
      await host.server.done;
      await host.startServer(['--allow-forward']);
      expect(await client.done).toMatchObject({
        status: 255,
        stderr: expect.stringMatching(/lost: the server|has shut down/),
      });
      expect((await tunnel.done).stderr).toContain('forwarded connections were cut off');
      await expect.poll(async () => (await host.run('echo again')).stdout).toBe('again\n');
      expect(await exchange({ port, host: '127.0.0.1' }, 'again')).toBe('AGAIN');
      expect((await host.ssh(['-O', 'check', 'gpu'])).stderr).toBe(master);
    },
  );

  test('after a shutdown, a command on the shared connection fails at once', async () => {
    const host = await servedHost();
    await host.run('true');
    await ENDS['is stopped'](host);
    await expect
      .poll(() => host.run('true'))
      .toMatchObject({ status: 255, stderr: expect.stringContaining('no server is running') });
  });

  test('a silent server is waited for, while ssh gets its keepalives answered', async () => {
    const host = await servedHost();
    const client = host.launchSsh(['-oServerAliveInterval=1', '-oServerAliveCountMax=2', 'gpu', 'echo ready; cat']);
    await expect.poll(client.stdout).toBe('ready\n');
    host.server.child.kill('SIGSTOP');
    client.child.stdin.end('meanwhile\n');
    await expect.poll(client.stderr).toContain('waiting for the server');
    host.server.child.kill('SIGCONT');
    expect(await client.done).toMatchObject({ status: 0, stdout: 'ready\nmeanwhile\n' });
  });

  describe.for(RELEASES)('with a server of $version', (released) => {
    if (!needs(releaseLack(released))) return;
    const release = forSuite(() => buildRelease(released));

    test('commands, terminals and ports work, and a Unix socket is refused', async () => {
      const share = makeShare({ server: release.server });
      await share.startServer(['--allow-forward']);
      const host = await installHost(share);
      expect(await host.run('cat; exit 3', { input: 'in' })).toMatchObject({ status: 3, stdout: 'in' });
      await host.terminal(['-t', 'gpu', 'tty; cat']).waitFor('/dev/pts/');
      expect(await inShell(host, 'ssh gpu yes | head -1')).toBe('y\n');
      expect((await host.ssh(['-W', `localhost:${await listening(shouting())}`, 'gpu'], { input: 'x' })).stdout).toBe(
        'X',
      );
      const port = await freePort();
      const client = host.launchSsh(['-S', 'none', '-L', `${port}:/tmp/s`, 'gpu', 'echo ready; cat']);
      await expect.poll(client.stdout).toBe('ready\n');
      await exchange({ port, host: '127.0.0.1' }, '').catch(() => '');
      await expect.poll(client.stderr).toContain('needs a later server');
    });
  });
});
