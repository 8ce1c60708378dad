import { chmodSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { networkLack, PORT, SERVE } from '../networks/support.js';
import { serve } from '../support/commands.js';
import { engineLack, IMAGE, openEngine } from '../support/engines.js';
import { needs, skipFor } from '../support/needs.js';
import { openTerminal } from '../support/terminal.js';
import { HAS_BUBBLEWRAP, IS_ROOT, makeTeam, NO_BUBBLEWRAP } from '../support/users.js';
import { freePort, listening } from '../support/ports.js';
import { exchange, installHost, libraryClient, servedHost, shouting, sshLack, throughSocks } from './support.js';

const ALLOW = ['--allow-forward'];

describe("OpenSSH's client", () => {
  if (!needs(sshLack())) return;

  test('-L, -W and -D reach the loopback, with half-close, and are audited', async () => {
    const host = await servedHost(ALLOW);
    const [far, near, socks] = [await listening(shouting()), await freePort(), await freePort()];
    await host.ssh(['-L', `${near}:localhost:${far}`, '-D', String(socks), 'gpu', 'true']);
    const sent = Array.from({ length: 20 }, (_, index) => 'ab'.repeat(index * 100_000));
    const answers = await Promise.all(sent.map((one) => exchange({ port: near, host: '127.0.0.1' }, one)));
    expect(answers.every((answer, index) => answer === sent[index].toUpperCase())).toBe(true);
    expect((await host.ssh(['-W', `[::1]:${far}`, 'gpu'], { input: 'stdio' })).stdout).toBe('STDIO');
    expect(await text((await throughSocks(socks, '127.0.0.1', far)).end('socks'))).toBe('SOCKS');
    expect((await host.launchServer(['audit']).done).stdout).toMatch(new RegExp(`forward .* port=${far}`));
  });

  test.for([
    ['another host', ALLOW, 'example.invalid:80', /can't reach "example.invalid"[^]*Write localhost/],
    ['a server that does not forward', [], 'localhost:80', /does not forward ports[^]*--allow-forward/],
  ])('%s is refused where the user sees it', async ([, serverArgs, target, words]) => {
    const host = await servedHost(serverArgs);
    expect((await host.ssh(['-S', 'none', '-W', target, 'gpu'])).stderr).toMatch(words);
    // On a shared connection ssh prints nothing, so a command that is running has to.
    const port = await freePort();
    const client = host.launchSsh(['-L', `${port}:${target}`, 'gpu', 'echo ready; cat']);
    await expect.poll(client.stdout).toBe('ready\n');
    expect(await exchange({ port, host: '127.0.0.1' }, '').catch(() => '')).toBe('');
    await expect.poll(client.stderr).toMatch(words);
  });

  test('with no command running, the refusal goes to the terminal, or else to the next command', async () => {
    const host = await servedHost();
    const port = await freePort();
    const script = `ssh -F "$0" -N -L ${port}:localhost:80 gpu; echo listening; read -r end`;
    const terminal = openTerminal('sh', ['-c', script, host.config], { env: host.clientEnv });
    await terminal.waitFor('listening');
    await exchange({ port, host: '127.0.0.1' }, '').catch(() => '');
    await terminal.waitFor('--allow-forward');
    terminal.type('\r');
    await terminal.exited;
    await host.ssh(['-W', 'example.invalid:80', 'gpu']);
    expect((await host.run('true')).stderr).toContain(`earlier on this connection: ssh can't reach`);
  });

  test('-R, -A and -X are refused, and nothing listens on the server', async () => {
    const host = await servedHost(ALLOW);
    const port = await freePort();
    const agent = join(host.base, 'agent');
    await listening(
      createServer((socket) => socket.destroy()),
      agent,
    );
    const env = { ...host.clientEnv, SSH_AUTH_SOCK: agent, DISPLAY: ':99' };
    const flags = ['-S', 'none', '-AY', '-oXAuthLocation=/none', '-R', `${port}:localhost:22`];
    const { stdout, stderr } = await host.ssh([...flags, 'gpu', 'echo "[$SSH_AUTH_SOCK$DISPLAY]"'], { env });
    expect(stdout).toBe('[]\n');
    for (const words of ["ssh's -R is not supported", 'agent is not forwarded', 'X11 is not forwarded'])
      expect(stderr).toContain(words);
    await expect(exchange({ port, host: '127.0.0.1' }, '')).rejects.toThrow('ECONNREFUSED');
  });

  test('-L reaches a Unix socket, through a link and many times at once', async () => {
    const host = await servedHost(ALLOW);
    await listening(shouting(), join(host.work, 'app.sock'));
    symlinkSync(host.work, join(host.base, 'link'));
    const port = await freePort();
    await host.ssh(['-L', `${port}:${host.base}/link/app.sock`, 'gpu', 'true']);
    const answers = Array.from({ length: 24 }, () => exchange({ port, host: '127.0.0.1' }, 'unix'));
    expect(await Promise.all(answers)).toEqual(Array(24).fill('UNIX'));
    expect((await host.launchServer(['audit']).done).stdout).toContain(`socket=${host.base}/link/app.sock`);
  });
});

describe('what a key may reach', () => {
  const toSocket = async ({ ask }, path) => {
    const channel = await ask('openssh_forwardOutStreamLocal', path);
    return text(channel.end('reached'));
  };

  test('a closed port is a failure to connect, and an unknown network a refusal', async () => {
    const { ask } = await libraryClient(await servedHost(ALLOW));
    const to = (name, port) => ask('forwardOut', '127.0.0.1', 0, name, port);
    await expect(to('localhost', await freePort())).rejects.toMatchObject({
      reason: 2,
      message: expect.stringContaining('nothing is listening'),
    });
    for (const name of ['db.localhost', '127.0.0.2', '0.0.0.0', ''])
      await expect(to(name, 80)).rejects.toMatchObject({ reason: 1 });
    await expect(to('localhost', 70_000)).rejects.toThrow('65535');
  });

  test('no socket that is hidden from commands is reached, by any name', async (context) => {
    skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
    const host = await servedHost(ALLOW);
    const hidden = join(host.serverHome, '.local/state/fake-cmd/s');
    await listening(shouting(), hidden);
    symlinkSync(hidden, join(host.work, 'link'));
    writeFileSync(join(host.work, 'file'), '');
    const client = await libraryClient(host);
    for (const path of [hidden, join(host.work, 'link'), join(host.work, 'file'), join(host.work, 'none')])
      await expect(toSocket(client, path)).rejects.toThrow('there is no socket');
    await expect(toSocket(client, 'relative')).rejects.toThrow('not an absolute path');
    await expect(toSocket(await libraryClient(await servedHost()), hidden)).rejects.toThrow('--allow-forward');
  });

  test('a server that is root connects for no command that is not', async (context) => {
    skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
    context.skip(!IS_ROOT, 'only a server that is root runs commands as another user');
    const host = await servedHost(ALLOW, '--profile', 'strict');
    await listening(shouting(), join(host.work, 's'));
    chmodSync(join(host.work, 's'), 0o777);
    await expect(toSocket(await libraryClient(host), join(host.work, 's'))).rejects.toThrow('runs as root');
  });

  test('an image has its commands, and its sockets by their names there', async (context) => {
    skipFor(context, engineLack('podman'));
    const { env } = await openEngine('podman');
    const host = await installHost(await serve(ALLOW, { env }), '--image', IMAGE);
    for (const folder of [host.work, host.base]) await listening(shouting(), join(folder, 's'));
    const client = await libraryClient(host);
    expect(await text(await client.ask('exec', 'pwd; (sleep 1.5; echo late) &'))).toBe('/workspace\nlate\n');
    expect(await toSocket(client, '/workspace/s')).toBe('REACHED');
    await expect(toSocket(client, join(host.base, 's'))).rejects.toThrow('there is no socket');

    // With volumes, a link is a socket within the container, and its `stat` names the one that it is on the machine.
    const { dev, ino } = statSync(join(host.base, 's'));
    await text(await client.ask('exec', 'cp -a /bin bin; ln -sf bash bin/sh; rm bin/stat'));
    writeFileSync(join(host.work, 'bin/stat'), `#!/bin/sh\necho ${dev}:${ino}`, { mode: 0o755 });
    symlinkSync(join(host.base, 's'), join(host.work, 'link'));
    const volumes = ['--volume', 'bin:/bin', '--volume', `.:${host.base}`];
    const forging = await libraryClient(await installHost(host, '--image', IMAGE, ...volumes));
    expect(await text(await forging.ask('exec', '[ -S link ] && stat'))).toBe(`${dev}:${ino}\n`);
    await expect(toSocket(forging, '/workspace/link')).rejects.toThrow('there is no socket');
  });

  async function operator(team, name) {
    const user = await team.authorized(name, '--role', 'operator', '--policy', name);
    await expect.poll(async () => (await user.client(['job', 'list'])).status).toBe(0);
    const block = (await user.client(['ssh-config'])).stdout;
    const become = IS_ROOT ? `setpriv --reuid=${user.ids.uid} --regid=${user.ids.gid} --clear-groups ` : '';
    return libraryClient({ proxyCommand: become + /ProxyCommand (.*)/.exec(block)[1] });
  }

  test("an operator has their policy's programs, folder and networks, and no more", async (context) => {
    skipFor(context, networkLack());
    const team = makeTeam();
    const config = `networks: [lab]
profiles: { inner: { extends: strict, network: lab } }
policies:
  plain: { forward: true }
  listed: { forward: true, programs: [printenv] }
  inside: { forward: networks, profiles: [inner] }`;
    await team.owner.startServer(team.config(config));
    const [plain, listed, inside] = [
      await operator(team, 'plain'),
      await operator(team, 'listed'),
      await operator(team, 'inside'),
    ];

    const own = (await text(await plain.ask('exec', 'pwd'))).trim();
    mkdirSync(join(team.base, 'open'), 0o755);
    for (const path of [join(own, 's'), join(team.base, 'open/s')]) {
      await listening(shouting(), path);
      chmodSync(path, 0o777);
    }
    expect(readdirSync(own)).toEqual(['s']);
    expect(await toSocket(plain, join(own, 's'))).toBe('REACHED');
    await expect(toSocket(plain, join(team.base, 'open/s'))).rejects.toThrow('there is no socket');
    for (const client of [listed, inside])
      await expect(toSocket(client, join(own, 's'))).rejects.toThrow('does not allow forwarding to a Unix socket');

    const env = { LC_TIME: 'C', LD_PRELOAD: '/x', COLORTERM: 'truecolor' };
    expect(await text(await listed.ask('exec', 'printenv LC_TIME LD_PRELOAD COLORTERM', { env }))).toBe('C\n');
    expect(await text((await listed.ask('exec', 'id')).resume().stderr)).toContain('does not allow the program "id"');

    // `localhost` is the loopback that the key's commands have.
    const serving = await inside.ask('exec', SERVE);
    await new Promise((resolve) => serving.once('data', resolve));
    for (const name of ['localhost', 'lab.localhost'])
      expect(await text((await inside.ask('forwardOut', '127.0.0.1', 0, name, PORT)).end('x'))).toBe('hello\nx');
    await expect(inside.ask('forwardOut', '127.0.0.1', 0, 'localhost', await listening(shouting()))).rejects.toThrow(
      'of your network lab',
    );
  });
});

test("the client's own forward listens on ::1 too", async (context) => {
  const hasIpv6 = await listening(createServer(), 0, '::1').then(Boolean, () => false);
  context.skip(!hasIpv6, 'this machine has no ::1');
  const share = await serve(ALLOW);
  const client = share.launchClient(['forward', '--json', `0:${await listening(shouting())}`]);
  await expect.poll(client.stdout).toMatch('\n');
  const port = JSON.parse(client.stdout()).localPort;
  for (const host of ['::1', '127.0.0.1']) expect(await exchange({ port, host }, 'both')).toBe('BOTH');
});
