// Programs that run ssh, or have a client of their own, with no setting but the block.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { needsSftp } from '../ssh/support.js';
import { json } from '../support/jobs.js';
import { needs, needsPrograms, skipFor } from '../support/needs.js';
import { describeTree, makeAwkwardTree } from '../support/trees.js';
import { IS_ROOT } from '../support/users.js';
import { freePort } from '../support/ports.js';
import { inShell, libraryClient, servedHost, sshLack, throughSocks } from './support.js';

const atHome = (host, name) => readFileSync(join(host.serverHome, name), 'utf8');

describe('through ssh', () => {
  if (!needs(sshLack())) return;

  test('git, rsync, scp and sftp', async (context) => {
    needsSftp(context);
    needsPrograms(context, 'git', 'rsync');
    const host = await servedHost();
    const tree = describeTree(makeAwkwardTree(join(host.clientHome, 'src')));
    const output = await inShell(
      host,
      `rsync -a src/ 'gpu:dé st/'; rsync -a 'gpu:dé st/' back/
       ssh gpu git init -q --bare -b main repo
       git init -q -b main one; echo text >one/file; git -C one add .; git -C one -c user.name=n -c user.email=e commit -qm first
       git -C one push -q gpu:repo main; git clone -q gpu:repo two; cat two/file
       head -c 5M /dev/urandom >big; scp big gpu:new; scp -O gpu:new old; cmp big old
       printf 'rename new renamed\\nget renamed got\\n' | sftp -b - gpu >/dev/null; cmp big got`,
    );
    expect([describeTree(join(host.serverHome, 'dé st')), describeTree(join(host.clientHome, 'back')), output]).toEqual(
      [tree, tree, 'text\n'],
    );
  });

  test('sshfs', async (context) => {
    needsSftp(context);
    needsPrograms(context, 'sshfs', 'umount');
    // A mount namespace of its own keeps the mount from the server, as a second machine would.
    const unshare = IS_ROOT ? 'unshare -m' : 'unshare -rm';
    context.skip(
      spawnSync('sh', ['-c', `: <>/dev/fuse && ${unshare} true`]).status !== 0,
      'this user cannot mount with FUSE here',
    );
    const host = await servedHost();
    await inShell(
      host,
      `mkdir mount; ${unshare} bash -ec 'sshfs gpu: mount >log 2>&1; trap "umount mount" EXIT; echo text >mount/file'`,
    );
    expect(atHome(host, 'file')).toBe('text\n');
  });

  test('Ansible, also with a task that goes on in the background', async (context) => {
    needsSftp(context);
    needsPrograms(context, 'ansible-playbook', 'python3');
    const host = await servedHost();
    const tasks = [{ copy: { content: 'copied', dest: '~/file' } }, { command: 'cp file later', async: 60, poll: 1 }];
    writeFileSync(join(host.clientHome, 'play.yml'), JSON.stringify([{ hosts: 'all', gather_facts: false, tasks }]));
    const output = await inShell(
      host,
      `trap 'for socket in .ansible/cp/*; do ssh -S $socket -O exit gpu; done' EXIT
       ansible-playbook -i gpu, -e ansible_python_interpreter=python3 play.yml </dev/null 2>&1 | cat; exit \${PIPESTATUS[0]}`,
    );
    expect([output.includes('WARNING'), atHome(host, 'later')]).toEqual([false, 'copied']);
  });

  test("Emacs's TRAMP saves a file, and runs a command beside it", async (context) => {
    needsPrograms(context, 'emacs');
    const host = await servedHost();
    const lisp = `(progn (find-file "/ssh:gpu:notes.txt") (insert "from Emacs") (save-buffer)
      (princ (shell-command-to-string "wc -w notes.txt")))`;
    expect(await inShell(host, `emacs -Q --batch --eval '${lisp}'`)).toBe('2 notes.txt\n');
    expect(atHome(host, 'notes.txt')).toContain('from Emacs');
  });

  test("VS Code's steps: a script on stdin starts a server, which -D reaches, also after a new connection", async () => {
    const host = await servedHost(['--allow-forward']);
    const server = `require('http').createServer((_, out) => out.end('editor')).listen(0, '127.0.0.1', function () { console.log(this.address().port) })`;
    const script = `[ -e pid ] && kill -0 $(cat pid) || { '${process.execPath}' -e "${server}" >log 2>&1 </dev/null & echo $! >pid; }
      until [ -s log ]; do sleep 0.05; done; echo "listeningOn==$(cat log)==$(cat pid)=="\n`;
    const seen = [];
    for (let round = 0; round < 2; round++) {
      const socks = await freePort();
      const client = host.launchSsh(['-v', '-T', '-D', String(socks), '-o', 'ConnectTimeout=15', 'gpu', 'bash']);
      client.child.stdin.write(script);
      await expect.poll(client.stdout).toMatch(/==\n/);
      seen.push(client.stdout());
      const socket = await throughSocks(socks, '127.0.0.1', Number(/\d+/.exec(client.stdout())));
      socket.write('GET / HTTP/1.0\r\n\r\n');
      expect(await text(socket)).toMatch(/editor$/);
      client.child.kill();
      await host.ssh(['-O', 'exit', 'gpu']);
      await client.done;
    }
    expect(seen[1]).toBe(seen[0]);
    await expect.poll(() => json(host, 'job', 'list')).toMatchObject([{ state: 'running' }]);
  });

  test.for([[[]], [['-o', 'ControlPersist=no']]])(
    "Zed's steps: a master whose stdout closes, with %j",
    async ([flags]) => {
      const host = await servedHost();
      const path = ['-o', `ControlPath=${join(host.base, 'zed.sock')}`];
      const master = host.launchSsh(['-N', ...flags, '-o', 'ControlMaster=yes', ...path, 'gpu'], { input: '' });
      await once(master.child.stdout, 'end');
      const shared = ['-o', 'ControlMaster=no', '-o', 'ProxyCommand=false', ...path, 'gpu'];
      await expect.poll(async () => (await host.ssh([...shared, 'uname -s'])).stdout).toBe('Linux\n');
      expect(await host.ssh(['-O', 'exit', ...shared])).toMatchObject({ status: 0 });
    },
  );
});

const PARAMIKO = `
import paramiko, sys
host = paramiko.SSHConfig.from_path(sys.argv[1]).lookup('gpu')
client = paramiko.SSHClient()
client.load_system_host_keys(host['userknownhostsfile'].strip('"'))
client.connect(host['hostkeyalias'], sock=paramiko.ProxyCommand(host['proxycommand']), password='any', look_for_keys=False)
stdin, out, err = client.exec_command('cat; echo $A >&2; exit 3', environment={'A': 'b'})
stdin.write('in'); stdin.channel.shutdown_write()
print(out.read(), err.read(), out.channel.recv_exit_status())
print(client.exec_command('stty size', get_pty=True)[1].read())
with client.open_sftp() as sftp, sftp.open('file', 'w') as file: file.write('text')
client.get_transport().open_session().close()
client.exec_command('sleep 0.2; echo ran >forgotten')
client.close()`;

test('paramiko', async (context) => {
  needsSftp(context);
  const python = ['python3', '/usr/bin/python3'].find(
    (name) => spawnSync(name, ['-c', 'import paramiko']).status === 0,
  );
  skipFor(context, python ? undefined : 'paramiko is not installed');
  const host = await servedHost();
  writeFileSync(join(host.clientHome, 'use.py'), PARAMIKO);
  expect(await inShell(host, `${python} use.py .ssh/config`)).toBe(`b'in' b'b\\n' 3\nb'24 80\\r\\n'\n`);
  expect(atHome(host, 'file')).toBe('text');
  await expect.poll(() => atHome(host, 'forgotten')).toBe('ran\n');
});

test("ssh2's sftp client", async (context) => {
  needsSftp(context);
  const host = await servedHost();
  const sftp = await (await libraryClient(host)).ask('sftp');
  await promisify(sftp.writeFile.bind(sftp))('file', 'text');
  await promisify(sftp.symlink.bind(sftp))('file', 'link');
  expect([atHome(host, 'link'), readlinkSync(join(host.serverHome, 'link'))]).toEqual(['text', 'file']);
});
