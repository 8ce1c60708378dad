import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SFTP_ARGV } from '../../src/protocol/messages/transfer-script.ts';
import { launch, makeShare, serve } from '../support/commands.js';
import { needsPrograms, skipFor } from '../support/needs.js';
import { containerLack, serveAsUser } from '../support/ordinary-user.js';
import { buildRelease, releaseLack } from '../support/release.js';
import { openTerminal } from '../support/terminal.js';
import { IS_ROOT, NOT_ROOT } from '../support/users.js';
import { inShell, launchSsh, needsSftp, SSH } from './support.js';

function makeSource(share) {
  mkdirSync(join(share.clientHome, 'src/in ner'), { recursive: true });
  writeFileSync(join(share.clientHome, 'src/in ner/dätä'), randomBytes(3_000_000));
}

test('scp and sftp copy both ways, and lists name the command', async (context) => {
  needsSftp(context);
  const share = await serve();
  makeSource(share);
  await inShell(
    share,
    `scp -rp -S "$SSH" src "me@$HOST:one"; diff -r src ${share.work}/one
     scp -r -S "$SSH" "$HOST:one" back; diff -r src back
     scp -O -r -S "$SSH" src "$HOST:old"; diff -r src ${share.work}/old
     printf 'rename one two\\nget -r two again\\n' | FAKE_CMD_DIR=${share.dir} sftp -b - -S "$SSH" server
     diff -r src again
     printf '#!/bin/sh\\nexec %s "$@"\\n' "$RSH" >wrapper; chmod +x wrapper
     scp -r -S ./wrapper server:two wrapped; diff -r src wrapped
     if scp -S "$SSH" "$HOST:absent" .; then exit 1; fi`,
  );
  expect((await share.client(['job', 'list', '--all'])).stdout).toContain('(sftp)');
});

test('a user without a name is told why sftp-server refuses', async (context) => {
  needsSftp(context);
  context.skip(!IS_ROOT, NOT_ROOT);
  const { stderr } = await (await serveAsUser()).client(['--rsh', '-s', 'host', 'sftp']);
  expect(stderr).toMatch(/needs a name for user \d+/);
});

test('scp works with the released server', async (context) => {
  needsSftp(context);
  skipFor(context, releaseLack());
  const share = makeShare({ server: buildRelease().server });
  await share.startServer();
  makeSource(share);
  expect(await inShell(share, `scp -r -S "$SSH" src "$HOST:there"; diff -r src ${share.work}/there`)).toBe('');
});

test("Ctrl-C at sftp's prompt leaves its session open", async (context) => {
  needsSftp(context);
  const share = await serve();
  const terminal = openTerminal('sftp', ['-S', SSH, 'server'], {
    env: { ...share.clientEnv, FAKE_CMD_DIR: share.dir },
  });
  await terminal.waitForLastLine('sftp>');
  terminal.type('\x03');
  await terminal.waitFor(/sftp>[^]*\nsftp>/);
  terminal.type('mkdir made\rls\r');
  await terminal.waitFor(/^made/m);
  terminal.type('exit\r');
  expect(await terminal.exited).toBe(0);
  expect(terminal.text()).not.toContain('fake-cmd-client');
});

test("an sftp-server on the server's PATH comes first, and a missing one is explained", async (context) => {
  skipFor(context, containerLack());
  needsPrograms(context, 'bwrap');
  const share = makeShare();
  const tools = join(share.work, 'my tools');
  mkdirSync(tools);
  writeFileSync(join(tools, 'sftp-server'), '#!/bin/sh\necho own\n', { mode: 0o755 });
  await share.startServer([], { env: { PATH: `${tools}:${process.env.PATH}` } });
  const subsystem = (name) => launchSsh(share, ['-s', share.dir, name], { input: '' }).done;
  expect(await subsystem('sftp')).toMatchObject({ status: 0, stdout: 'own\n' });
  expect(await subsystem('netconf')).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('only one is sftp'),
  });

  const hidden = ['/usr/lib/openssh', '/usr/libexec', '/usr/lib/ssh'].filter(existsSync);
  const args = ['--dev-bind', '/', '/', ...hidden.flatMap((path) => ['--tmpfs', path]), ...SFTP_ARGV];
  expect(await launch('bwrap', args, { input: '' }).done).toMatchObject({
    status: 255,
    stdout: '',
    stderr: expect.stringContaining('sftp-server is not installed'),
  });
});

test.for(['$SSH', '$RSH'])('sshfs mounts through %s', async (command, context) => {
  needsSftp(context);
  needsPrograms(context, 'sshfs', 'umount');
  // A mount namespace of its own keeps the mount from the server, as a second machine would.
  const unshare = IS_ROOT ? 'unshare -m' : 'unshare -rm';
  const canMount = spawnSync('sh', ['-c', `: <>/dev/fuse && ${unshare} true`]).status === 0;
  context.skip(!canMount, 'this user cannot mount with FUSE here');
  const share = await serve();
  makeSource(share);
  await inShell(
    share,
    `mkdir mount; ${unshare} bash -ec '
       sshfs -o ssh_command="${command}" "$HOST:" mount >log 2>&1 || { cat log; exit 1; }
       trap "umount mount" EXIT
       cp -r src mount/there; diff -r src ${share.work}/there
       echo new >${share.work}/new; grep new mount/new'`,
  );
  await expect.poll(async () => (await share.client(['job', 'list', '--all'])).stdout).not.toMatch('running');
});

test('Ansible runs modules and copies files, with and without pipelining', async (context) => {
  needsSftp(context);
  needsPrograms(context, 'ansible-playbook', 'python3');
  const share = await serve();
  const tasks = [
    { copy: { content: 'for {{ inventory_hostname }}', dest: `${share.work}/{{ inventory_hostname }}` } },
    { command: 'cat {{ inventory_hostname }}', register: 'read', failed_when: "read.stdout[:4] != 'for '" },
  ];
  writeFileSync(join(share.clientHome, 'play.yml'), JSON.stringify([{ hosts: 'all', gather_facts: false, tasks }]));
  const output = await inShell(
    share,
    `cat >hosts <<END
piped ansible_pipelining=true ansible_ssh_transfer_method=piped
sftp ansible_pipelining=false ansible_ssh_transfer_method=sftp ansible_sftp_extra_args='-S $SSH'
[all:vars]
ansible_host=$HOST
ansible_ssh_executable=$SSH
ansible_python_interpreter=python3
ansible_remote_tmp=${share.work}/tmp
END
     ansible-playbook -i hosts play.yml </dev/null 2>&1 | cat; exit \${PIPESTATUS[0]}`,
  );
  expect(output).not.toContain('WARNING');
  for (const host of ['piped', 'sftp']) expect(readFileSync(join(share.work, host), 'utf8')).toBe(`for ${host}`);
});
