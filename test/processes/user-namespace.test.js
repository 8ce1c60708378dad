// What an ordinary user's user namespace would break. The machine's own /etc is covered in a private mount namespace.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, chownSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { includedPatterns } from '../../src/common/ssh-includes.js';
import { hostEnvironment, launch } from '../support/commands.js';
import { output, startJob } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs, needsPrograms, programLack } from '../support/needs.js';
import { containerLack } from '../support/ordinary-user.js';
import { IS_ROOT, makeTeam } from '../support/users.js';

const SECOND_GROUP = 61_500;
const CAN_MOUNT = IS_ROOT && spawnSync('unshare', ['--mount', 'true']).status === 0;

/** A server whose /etc/ssh is `ssh` in the team's folder, and whose user has an account and a second group. */
async function serveWithOwnEtc(driver) {
  const team = makeTeam();
  const { home, ids, client, shell } = team.owner;
  const at = (path) => join(team.base, path);
  function put(path, text) {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(`${path}~`), text, { mode: 0o644 });
    renameSync(at(`${path}~`), at(path));
  }
  put('passwd', `root:x:0:0::/root:/bin/sh\nowner:x:${ids.uid}:${ids.gid}::${home}:/bin/sh\n`);
  put('ssh/ssh_config', 'Include /etc/ssh/ssh_config.d/*.conf\nHost *\n  ConnectTimeout 7\n');
  put('ssh/ssh_config.d/50-vendor.conf', `Match final all\n  Include "${at('policies/back ends/ssh.config')}"\n`);
  put('policies/back ends/ssh.config', 'Ciphers aes256-ctr\n');
  put('vendor/proxy.conf', 'Host example\n  Port 2201\n  Include=nested/a?\n');
  put('ssh/nested/a1', 'User nested\n');
  symlinkSync(at('vendor/proxy.conf'), at('ssh/ssh_config.d/20-link.conf'));
  symlinkSync('/nowhere', at('ssh/ssh_config.d/30-dangling.conf'));
  for (let index = 10; index < 22; index++) put(`ssh/ssh_config.d/${index}.conf`, `SendEnv V${index}\n`);
  await shell('mkdir work .ssh');
  const work = join(home, 'work');
  const script = `mount --bind ${at('ssh')} /etc/ssh && mount --bind ${at('passwd')} /etc/passwd && exec "$@"`;
  const asUser = ['setpriv', `--reuid=${ids.uid}`, `--regid=${ids.gid}`, `--groups=${SECOND_GROUP}`];
  const wrapper = ['--mount', 'sh', '-c', script, 'sh', ...asUser];
  const options = { cwd: work, env: hostEnvironment(home) };
  const server = launch(
    'unshare',
    [...wrapper, at('package/bin/fake-cmd-server'), team.dir, '--driver', driver],
    options,
  );
  await vi.waitFor(() => expect(server.stdout() + server.stderr()).toMatch(/ ready /), 60_000);
  const outside = (line) => execFileSync('unshare', [...wrapper, 'sh', '-c', line], { ...options, encoding: 'utf8' });
  return { at, put, work, client, outside };
}

test('reads the patterns of an Include as ssh does', () => {
  const config = `#Include no\n include a "b c"\td\\ e # f\r\nINCLUDE = 'g'/%h.conf\nIncludes h`;
  expect(includedPatterns(config)).toEqual(['a', 'b c', 'd e', 'g/*.conf']);
});

describe.for(['bubblewrap', 'unshare'])('under %s', (driver) => {
  const lack = programLack('ssh', 'git', driver === 'bubblewrap' ? 'bwrap' : driver) ?? containerLack();
  if (!needs(CAN_MOUNT ? lack : "only root can make root's files, and mount them over /etc/ssh")) return;
  const share = forSuite(() => serveWithOwnEtc(driver));
  const run = (line, ...options) => share.client([...options, '--', line]);
  const SETTINGS = 'ssh -G example 2>&1 </dev/null';

  const modes = [[], ['--pid', 'host'], ...(driver === 'bubblewrap' ? [['--profile', 'strict']] : [])];
  test.for(modes.map((options) => ({ options })))(
    "ssh has the system's settings, with $options",
    async ({ options }) => {
      const expected = share.outside(SETTINGS);
      for (const line of ['port 2201', 'user nested', 'ciphers aes256-ctr', 'connecttimeout 7', 'sendenv V21'])
        expect(expected).toContain(`${line}\n`);
      expect(await run(SETTINGS, ...options)).toMatchObject({ status: 0, stdout: expected });
    },
  );

  test('so it has in a detached job', async () => {
    const job = await startJob(share, SETTINGS);
    expect(await output(share, 'job', 'logs', '-f', job)).toBe(share.outside(SETTINGS));
  });

  test('the copies are read-only, and leave no descriptor or mount in the way', async () => {
    const { stdout } = await run('[ -w /etc/ssh/ssh_config.d/10.conf ] || ls /proc/self/fd /sys');
    expect(stdout).toBe(`/proc/self/fd:\n0\n1\n2\n3\n\n/sys:\n${share.outside('ls /sys')}`);
  });

  test('the next command sees a file that was added, replaced, edited or removed', async () => {
    const name = 'ssh/ssh_config.d/00-new.conf';
    for (const [change, port] of [
      [() => share.put(name, 'Port 1\n'), 1],
      [() => share.put(name, 'Port 2\n'), 2],
      [() => writeFileSync(share.at(name), 'Port 3\n'), 3],
      [() => rmSync(share.at(name)), 2201],
    ]) {
      change();
      expect((await run(SETTINGS)).stdout).toContain(`\nport ${port}\n`);
    }
  });

  test("the user's own config may be root's, and include root's files", async () => {
    share.put('site/hosts', 'Host site\n  Port 2202\n');
    share.put('owner/.ssh/config', `Include ${share.at('site')}/*\n`);
    expect((await run('ssh -G site')).stdout).toContain('\nport 2202\n');
  });

  test('git reaches the transport that the system has set', async () => {
    share.put('ssh/ssh_config.d/01-git.conf', 'Host forge\n  ProxyCommand touch reached\n');
    expect((await run('git ls-remote forge:repo; ls reached')).stdout).toBe('reached\n');
  });

  test.for([
    ['anyone can write', (path) => chmodSync(path, 0o666)],
    ['another user owns', (path) => chownSync(path, 61_999, 0)],
  ])('a file that %s is still refused', async ([, spoil]) => {
    const name = 'ssh/ssh_config.d/00-bad.conf';
    share.put(name, 'Port 1\n');
    spoil(share.at(name));
    const result = await run(SETTINGS);
    rmSync(share.at(name));
    expect(result).toMatchObject({ status: 255, stdout: expect.stringContaining('Bad owner') });
  });

  test.for(['chgrp GROUP plain', 'chown :GROUP plain', 'rsync -a shared synced', 'cp -a shared copied'])(
    '%s gets a hint',
    async (line, context) => {
      needsPrograms(context, line.split(' ')[0]);
      share.outside(`touch plain shared && chgrp ${SECOND_GROUP} shared`);
      expect((await run(line.replace('GROUP', SECOND_GROUP))).stderr).toMatch(/primary one.*--profile host\n$/);
    },
  );

  test('a copy that loses nothing gets none', async () => {
    share.outside(`touch plain shared && chgrp ${SECOND_GROUP} shared`);
    for (const line of ['cp -a plain same', 'cp shared unkept'])
      expect(await run(line), line).toMatchObject({ status: 0, stderr: '' });
    expect(await run('cp -a shared kept', '--profile', 'host')).toMatchObject({ status: 0, stderr: '' });
  });

  test.for([
    ['ping', 'ping: socket: Operation not permitted'],
    ['ping', 'bash: line 1: /usr/bin/ping: Operation not permitted'],
    ['fusermount', 'fusermount3: mount failed: Operation not permitted'],
  ])('a hint names %s after "%s"', async ([program, message]) => {
    expect((await run(`echo '${message}' >&2; false`)).stderr).toContain(`for ${program}, use --profile host`);
  });
});
