// `ssh-config`: the block, and what it does to the user's config.
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch, makeShare, ROOT, serve } from '../support/commands.js';
import { needs } from '../support/needs.js';
import { installHost, servedHost, sshLack } from './support.js';

const OWN =
  'ServerAliveInterval 7\n\n# caf\xe9\nHost work gpu2\n  Port 2222\nHost *\n  HostKeyAlgorithms ssh-ed25519\n  ProxyJump gate\n  ForwardAgent yes';

function withConfig(bytes) {
  const share = makeShare();
  const path = join(share.clientHome, '.ssh/config');
  mkdirSync(join(path, '..'));
  if (bytes) writeFileSync(path, bytes, { mode: 0o640 });
  const sshConfig = (...words) => share.client(['ssh-config', ...words]);
  return { share, path, sshConfig, read: () => readFileSync(path, 'latin1') };
}

test.for([
  ['LF', OWN],
  ['CRLF', OWN.replaceAll('\n', '\r\n')],
])('installing is repeatable, and removing gives back every byte: %s', async ([ends, own]) => {
  const { path, sshConfig, read } = withConfig(Buffer.from(own, 'latin1'));
  await sshConfig('gpu', '--install');
  const once = read();
  expect(once.endsWith(own)).toBe(true);
  expect(/[^\r]\n/.test(once)).toBe(ends === 'LF');
  await sshConfig('gpu2', '--install');
  await sshConfig('gpu', '--install', '--profile', 'strict');
  expect(read().match(/^Host gpu\b/gm)).toHaveLength(1);
  expect(read()).toContain('--profile=strict');
  await sshConfig('gpu', '--install');
  await sshConfig('gpu2', '--remove');
  expect(read()).toBe(once);
  expect(await sshConfig('gpu', '--remove')).toMatchObject({ status: 0 });
  expect([read(), statSync(path).mode & 0o777]).toEqual([own, 0o640 & ~process.umask()]);
  expect(await sshConfig('gpu', '--remove')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('has no host gpu'),
  });
});

test.for([
  ['a byte-order mark', Buffer.from('\ufeffHost wörk\n')],
  ['UTF-16', Buffer.from('\ufeffHost wörk\r\n', 'utf16le')],
])('a config with %s becomes one that ssh can read', async ([, bytes]) => {
  const { path, sshConfig } = withConfig(bytes);
  expect((await sshConfig('gpu', '--install')).stderr).toContain('is now plain UTF-8');
  expect(readFileSync(path, 'utf8')).toMatch(/^# fake-cmd: begin gpu [^]*\nHost wörk\n$/);
});

test('without --install it only prints, and a first config is private', async () => {
  const share = makeShare();
  expect((await share.client(['ssh-config'])).stdout).toMatch(/^Host share\n {2}ProxyCommand /);
  expect(existsSync(join(share.clientHome, '.ssh'))).toBe(false);
  await share.client(['ssh-config', '--install']);
  expect(['.ssh', '.ssh/config'].map((name) => statSync(join(share.clientHome, name)).mode & 0o777)).toEqual([
    0o700, 0o600,
  ]);
});

test('a config that is a link stays one', async () => {
  const { share, path, sshConfig, read } = withConfig();
  symlinkSync('../dotfiles/ssh', path);
  for (const name of ['one', 'two']) await sshConfig(name, '--install');
  expect([lstatSync(path).isSymbolicLink(), existsSync(join(share.clientHome, 'dotfiles/ssh'))]).toEqual([true, true]);
  expect(read()).toMatch(/Host two[^]*Host one/);
});

test.for([
  [['work', '--install'], 1, 'line 2 of'],
  [['included', '--install'], 1, 'more.conf is for another host'],
  [['damaged', '--install'], 1, 'has lost its last line'],
  [['damaged', '--remove'], 1, 'has lost its last line'],
  [['a b', '--install'], 2, "can't be a host's name"],
  [['*', '--install'], 2, "can't be a host's name"],
  [['gpu', '--install', '--remove'], 2, 'either'],
  [['gpu', '--install', '--memory', 'lots'], 2, '--memory'],
  [['gpu', '--install', '--secret', 'UNSET_NAME'], 2, 'is not set'],
  [['gpu', '--install', '--env', 'A=1\nHost *'], 2, "can't hold"],
])('ssh-config %j is refused, and changes nothing', async ([words, status, cause]) => {
  const own =
    'host = "home" work\nhostname=example\nInclude *.conf\n# fake-cmd: begin damaged (format 1)\nHost damaged\nHost mine\n';
  const { path, sshConfig, read } = withConfig(own);
  writeFileSync(join(path, '../more.conf'), 'Include config\nHost included\n  ProxyJump gate\n');
  expect(await sshConfig(...words)).toMatchObject({ status, stderr: expect.stringContaining(cause) });
  expect(read()).toBe(own);
});

describe('with ssh', () => {
  if (!needs(sshLack())) return;

  test("the block wins over the user's general settings, which still hold for other hosts", async () => {
    const { share, path, sshConfig } = withConfig(OWN);
    await sshConfig('gpu', '--install');
    const settings = async (host) =>
      (await launch('ssh', ['-F', path, '-G', host], { env: share.clientEnv }).done).stdout;
    const [gpu, work] = [await settings('gpu'), await settings('work')];
    for (const line of ['serveraliveinterval 7', 'forwardagent no', 'proxycommand ', 'hostkeyalgorithms ecdsa'])
      expect(gpu).toContain(line);
    for (const line of ['serveraliveinterval 7', 'forwardagent yes', 'proxyjump gate']) expect(work).toContain(line);
    expect(gpu).not.toContain('proxyjump');
  });

  test.for(['a b', `it's "100%h" $x #é`])(
    'it works with no variables at all, and with %j in every path',
    async (name) => {
      const share = makeShare();
      const [odd, dir] = [join(share.base, name), join(share.base, name, 'share')];
      mkdirSync(dir, { recursive: true });
      for (const part of ['bin', 'dist', 'package.json'])
        cpSync(join(ROOT, part), join(odd, part), { recursive: true });
      const server = launch(join(ROOT, 'bin/fake-cmd-server'), [dir], { cwd: share.work, env: share.serverEnv });
      await expect.poll(server.stdout).toMatch(' ready ');
      const options = { cwd: odd, env: { ...share.clientEnv, XDG_STATE_HOME: odd }, input: '' };
      const client = (args) => launch(join(odd, 'bin/fake-cmd-client'), ['share', ...args], options).done;
      const host = await installHost({ ...share, client }, '--env', `ODD=${name}\\`);
      const ssh = (await launch('sh', ['-c', 'command -v ssh']).done).stdout.trim();
      const result = await launch(ssh, ['-F', host.config, 'gpu', 'echo "$ODD"'], { env: {}, cwd: '/', input: '' })
        .done;
      expect(result).toMatchObject({ status: 0, stdout: `${name}\\\n`, stderr: '' });
      expect((await host.ssh(['-O', 'check', 'gpu'])).stderr).toContain('Master running');
      expect(existsSync(join(share.clientHome, '.local'))).toBe(false);
    },
  );

  test('commands share one session, and a changed block gets a new one', async () => {
    const host = await servedHost();
    for (const line of ['true', 'true']) await host.run(line);
    const changed = await installHost(host, '--cwd', '.', '--env', 'NEW=yes');
    expect((await changed.run('echo $NEW $PWD')).stdout).toBe(`yes ${host.work}\n`);
    expect(new Set(host.server.stdout().match(/of session \w+/g)).size).toBe(2);
  });

  test('with a home too long for a socket, it shares through XDG_RUNTIME_DIR, or not at all', async () => {
    const share = await serve();
    const env = { XDG_STATE_HOME: join(share.base, 'x'.repeat(100)) };
    const block = (more) => share.client(['ssh-config'], { env: { ...env, ...more } });
    expect((await block({ XDG_RUNTIME_DIR: share.base })).stdout).toContain(`ControlPath "${share.base}/fake-cmd-`);
    expect((await block()).stderr).toContain('each ssh will connect afresh');
    const host = await installHost({ ...share, client: (args) => share.client(args, { env }) });
    expect(await host.run('echo ran')).toMatchObject({ status: 0, stdout: 'ran\n' });
  });

  test('a lost state folder brings no question about the host key', async () => {
    const host = await servedHost();
    rmSync(join(host.clientHome, '.local'), { recursive: true });
    expect(await host.ssh(['-oStrictHostKeyChecking=yes', 'gpu', 'true'])).toMatchObject({ status: 0, stderr: '' });
  });

  test.for(['10m', 'no'])('with no server, ssh shows why, once (ControlPersist %s)', async (persist) => {
    const host = await installHost(makeShare());
    const { status, stderr } = await host.ssh([`-oControlPersist=${persist}`, 'gpu', 'true']);
    expect([status, stderr.match(/no server is running.*\r?\nStart one/g)?.length]).toEqual([255, 1]);
  });

  test("the offline pack's one-file client is a proxy too", async () => {
    const share = await serve();
    const file = join(share.base, 'client.mjs');
    cpSync(join(ROOT, 'dist/fake-cmd-client.mjs'), file);
    const client = (args) => launch(process.execPath, [file, share.dir, ...args], { env: share.clientEnv }).done;
    const host = await installHost({ ...share, client });
    expect([host.proxyCommand.includes(file), (await host.run('echo ran')).stdout]).toEqual([true, 'ran\n']);
  });
});
