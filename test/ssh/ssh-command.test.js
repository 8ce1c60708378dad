import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { folderOfHost } from '../../src/client/cli/ssh/host-folder.ts';
import { parseSsh } from '../../src/client/cli/ssh/task.ts';
import { FakeCmdError } from '../../src/common/errors.ts';
import { VERSION } from '../../src/protocol/version.ts';
import { launch, makeShare, ROOT, serve, temporaryFolder } from '../support/commands.js';
import { needsPrograms } from '../support/needs.js';
import { freePort } from '../support/ports.js';
import { inShell, launchSsh, SSH } from './support.js';

const ssh = (share, args, options) => launchSsh(share, args, { input: '', ...options }).done;
const failure = (words) => ({ status: 255, stdout: '', stderr: expect.stringContaining(words) });

async function listening(onSocket) {
  const server = createServer({ allowHalfOpen: true }, (socket) => onSocket(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

const echoing = () => listening((socket) => socket.pipe(socket));
const echoed = (port) => text(connect(port, '127.0.0.1').end('hello')).catch((error) => error.code);

test('a host word that names a folder wins over FAKE_CMD_DIR', async () => {
  const dir = temporaryFolder();
  mkdirSync(join(dir, 'node1/.fake-cmd'), { recursive: true });
  mkdirSync(join(dir, 'data'));
  for (const [word, folder] of [
    ['/mnt/a@b+c', '/mnt/a@b+c'],
    ['me@/mnt/shared', '/mnt/shared'],
    ['me@site@+mnt+my%20share%2B', '/mnt/my share+'],
    ['%2Fmnt%2fshared', '/mnt/shared'],
    ['ssh://me@+mnt+shared:22', '/mnt/shared'],
    ['.', '.'],
    ['me@node1', join(dir, 'node1')],
    ['data', dir],
    ['server', dir],
  ])
    expect(await folderOfHost(word, dir), word).toBe(folder);
  await expect(folderOfHost('+50%', dir)).rejects.toThrow('%25');
});

test('any words give a task or a clear error', () => {
  const word = fc.oneof(
    fc.string(),
    fc.constantFrom('-L', '-W', '-o', '-s', '-NtT', '--', 'sftp', '1:localhost:2', '[::1]:22', 'LocalForward=1 2'),
  );
  const isHandled = (words) => {
    try {
      const parsed = parseSsh(words, false, '');
      return 'print' in parsed || words.includes(parsed.host);
    } catch (error) {
      return error instanceof FakeCmdError;
    }
  };
  expect(fc.check(fc.property(fc.array(word), isHandled), { seed: 12, numRuns: 2000 }).counterexample).toBeNull();
});

test("it runs commands under any name, and its own failures are 255, as ssh's are", async () => {
  const share = await serve();
  expect(await ssh(share, [share.dir, 'echo', 'a;', 'exit 2'])).toMatchObject({ status: 2, stdout: 'a\n' });
  expect(await ssh(share, ['share', 'echo near'], { cwd: share.base })).toMatchObject({ stdout: 'near\n' });
  for (const [name, target] of [
    ['ssh', SSH],
    ['fake-cmd-ssh', join(ROOT, 'dist/fake-cmd-client.mjs')],
  ]) {
    symlinkSync(target, join(share.clientHome, name));
    const args = [join(share.clientHome, name), share.dir, 'echo linked'];
    expect((await launch(process.execPath, args, { env: share.clientEnv, input: '' }).done).stdout).toBe('linked\n');
  }
  expect(await ssh(share, ['-V'])).toMatchObject({ status: 0, stdout: '', stderr: `fake-cmd ${VERSION}\n` });
  for (const [args, words] of [
    [[], 'Usage: fake-cmd-ssh'],
    [['server', 'true'], 'FAKE_CMD_DIR'],
    [[share.work, 'true'], 'no server'],
    [[share.dir, '-l'], '-l needs a value'],
    [['-R', '1:localhost:1', share.dir], '-R is not supported'],
    [['-NL', '0:localhost:1', share.dir], '1 to 65535'],
    [['-NL', '*:9000:localhost:1', share.dir], 'only on 127.0.0.1'],
    [['-W', 'elsewhere.invalid:22', share.dir], "server's own loopback"],
  ])
    expect(await ssh(share, args), args.join(' ')).toMatchObject(failure(words));
});

test('rsync and git take the folder from the host word', async (context) => {
  needsPrograms(context, 'rsync', 'git');
  const share = await serve();
  const script = `git init -q src; git -C src -c user.name=n -c user.email=e commit -qm first --allow-empty
    rsync -a -e "$SSH" src/ "me@$HOST:repo/"; export GIT_SSH_COMMAND=$SSH
    git clone -q "$HOST:repo" one; git clone -q "ssh://me@$HOST:22${share.work}/repo" two; git -C two log --format=%s`;
  expect(await inShell(share, script)).toBe('first\n');
});

test('-N -L forwards until it is stopped: SIGTERM gives 0, and SIGINT 255', async () => {
  const share = await serve(['--allow-forward']);
  const [remote, first, second] = [await echoing(), await freePort(), await freePort()];
  for (const [signal, status] of Object.entries({ SIGTERM: 0, SIGINT: 255 })) {
    const forwards = [`-NL127.0.0.1:${first}:localhost:${remote}`, '-o', `LocalForward ${second} [::1]:${remote}`];
    const { child, done } = launchSsh(share, [...forwards, share.dir], { input: '' });
    for (const port of [first, second]) await expect.poll(() => echoed(port)).toBe('hello');
    child.kill(signal);
    expect(await done).toMatchObject({ status, stdout: '', stderr: '' });
  }
});

test('-L beside a command lasts until its connections have closed', async () => {
  const share = await serve(['--allow-forward']);
  const [remote, local] = [await echoing(), await freePort()];
  const client = share.launchClient(['--rsh', '-L', `${local}:localhost:${remote}`, 'host', 'echo up; cat; exit 4']);
  await expect.poll(client.stdout).toBe('up\n');
  const socket = connect(local, '127.0.0.1');
  socket.write('first');
  await once(socket, 'data');
  socket.pause();
  client.child.stdin.end();
  await expect.poll(async () => (await share.client(['job', 'list', '--all'])).stdout).not.toMatch('running');
  expect(await text(socket.end('last'))).toBe('last');
  expect((await client.done).status).toBe(4);
});

test('a port in use is a warning, unless ExitOnForwardFailure is set', async () => {
  const share = await serve(['--allow-forward']);
  const port = await echoing();
  const run = (...args) => ssh(share, [...args, '-L', `${port}:localhost:${port}`, share.dir, 'echo ran']);
  expect(await run()).toMatchObject({ status: 0, stdout: 'ran\n', stderr: expect.stringContaining('in use') });
  expect(await run('-oexitonforwardfailure=yes')).toMatchObject(failure('in use'));
  expect(await run('-oClearAllForwardings yes')).toMatchObject({ status: 0, stderr: '' });
});

test('a server that does not forward refuses -L and -W', async () => {
  const share = await serve();
  const [remote, local] = [await echoing(), await freePort()];
  expect(await ssh(share, ['-NL', `${local}:localhost:${remote}`, share.dir])).toMatchObject(
    failure('--allow-forward'),
  );
  expect(await ssh(share, ['-W', `localhost:${remote}`, share.dir])).toMatchObject(failure('--allow-forward'));
});

test('-W carries every byte, ends when the far end does, and fails when it is cut off', async () => {
  const share = await serve(['--allow-forward']);
  const through = (port, options) => launchSsh(share, ['-W', `localhost:${port}`, share.dir], options);
  const input = Buffer.alloc(9_000_000, 'abcdefg');
  const { status, bytes } = await through(await echoing(), { input }).done;
  expect([status, bytes.equals(input)]).toEqual([0, true]);
  expect(await through(await listening((socket) => socket.end('bye'))).done).toMatchObject({
    status: 0,
    stdout: 'bye',
  });
  expect(await through(await freePort()).done).toMatchObject(failure('nothing is listening'));
  const resetting = await listening((socket) => socket.once('data', () => socket.resetAndDestroy()));
  const cut = through(resetting);
  cut.child.stdin.write('x');
  expect(await cut.done).toMatchObject(failure('cut off'));
});

test('ssh reaches an sshd through -W', async (context) => {
  needsPrograms(context, 'ssh', 'ssh-keygen', '/usr/sbin/sshd');
  const share = makeShare();
  await share.startServer(['--allow-forward']);
  const [home, port] = [share.clientHome, await freePort()];
  for (const key of ['host', 'user']) execFileSync('ssh-keygen', ['-qt', 'ed25519', '-N', '', '-f', join(home, key)]);
  const settings = `ListenAddress 127.0.0.1:${port}\nHostKey ${home}/host\nAuthorizedKeysFile ${home}/user.pub
    AuthenticationMethods publickey\nStrictModes no\nPidFile none\nSetEnv HOME=${home}\n`;
  writeFileSync(join(home, 'sshd_config'), settings);
  // As root, sshd insists on this empty folder, which its service would have made.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  await expect.poll(launch('/usr/sbin/sshd', ['-De', '-f', join(home, 'sshd_config')]).stderr).toMatch('listening');
  const script = `seq 200000 | ssh -F none -i user -p ${port} -o BatchMode=yes -o LogLevel=ERROR \\
    -o StrictHostKeyChecking=no -o UserKnownHostsFile=known -o ProxyCommand="$SSH -W %h:%p $HOST" localhost wc -l 2>&1`;
  expect(await inShell(share, script)).toBe('200000\n');
});
