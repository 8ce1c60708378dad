// Session channels. test/against-ssh compares the rest with sshd.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { launch, makeShare, serve } from '../support/commands.js';
import { gate, isRunning, json } from '../support/jobs.js';
import { needs, needsPrograms, skipFor } from '../support/needs.js';
import { KEY } from '../support/terminal.js';
import { HAS_BUBBLEWRAP, NO_BUBBLEWRAP } from '../support/users.js';
import { inShell, installHost, libraryClient, servedHost, sshLack } from './support.js';

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const homeFile = (host, name) =>
  existsSync(join(host.serverHome, name)) ? readFileSync(join(host.serverHome, name), 'utf8') : '';
const touch = (host, name) => writeFileSync(join(host.serverHome, name), '');

/** Resolves with a count once it has stopped growing. */
async function levelOf(read) {
  let last = -1;
  await expect
    .poll(() => (last > 0 && last === read() ? true : ((last = read()), false)), { interval: 500 })
    .toBe(true);
  return last;
}

describe("OpenSSH's client", () => {
  if (!needs(sshLack())) return;

  test('a command starts at home, by the login shell, and is audited', async (context) => {
    needsPrograms(context, 'zsh');
    const share = makeShare();
    writeFileSync(join(share.serverHome, '.zshenv'), 'FROM=zshenv');
    await share.startServer([], { env: { SHELL: (await launch('sh', ['-c', 'command -v zsh']).done).stdout.trim() } });
    const host = await installHost(share);
    expect((await host.run('echo $PWD $FROM')).stdout).toBe(`${share.serverHome} zshenv\n`);
    expect((await share.launchServer(['audit']).done).stdout).toContain('echo $PWD $FROM');
  });

  test('the login shell reads its profile, and has a terminal that is resized and interrupted', async () => {
    const host = await servedHost();
    writeFileSync(join(host.serverHome, '.profile'), "PS1='login> '");
    const terminal = host.terminal(['gpu']);
    await terminal.waitForLastLine('login>');
    terminal.resize(100, 30);
    terminal.type(
      'until [ "$(stty size)" = "30 100" ]; do sleep 0.05; done; [ $SSH_TTY = $(tty) ] && sh -c "echo re\'\'sized; exec sleep 99"\r',
    );
    await terminal.waitFor('resized');
    terminal.type(KEY.ctrl('c'));
    await terminal.waitForLastLine('login>');
    terminal.type('exit 4\r');
    expect(await terminal.exited).toBe(4);
  });

  test('-tt without a terminal gets an ordinary one, also on a shared connection', async () => {
    const host = await servedHost();
    for (const round of ['first', 'shared'])
      expect((await host.ssh(['-tt', 'gpu', `echo ${round}`])).stdout).toBe(`${round}\r\n`);
  });

  test('a command and its variables may be long, and need not be UTF-8', async () => {
    const host = await servedHost();
    const script = `V=$'\\xff\\xc3\\xa9' ssh -oSendEnv=V -S none gpu $'printf %s caf\\xe9 "$V" | od -An -tx1'
      ssh gpu "echo ${'x'.repeat(100_000)} | wc -c"`;
    expect(await inShell(host, script)).toBe(' 63 61 66 e9 ff c3 a9\n100001\n');
  });

  test('stdout and stderr stay exact while both wait for a slow reader, across new keys', async () => {
    const host = await servedHost();
    const bytes = randomBytes(12 * 2 ** 20);
    const line = 'cat >data; cat data; cat data >&2; cat data & cat data >&2; wait';
    const { child } = host.launchSsh(['-oRekeyLimit=4M', '-S', 'none', 'gpu', line], { input: bytes, collect: false });
    const streams = await Promise.all([buffer(child.stdout), buffer(child.stderr)]);
    expect(streams.map(digest)).toEqual(Array(2).fill(digest(Buffer.concat([bytes, bytes]))));
  });

  test('a reader that stops holds the command up, and a command that does not read holds ssh up', async () => {
    const host = await servedHost();
    const blocks = 'while head -c 1M /dev/zero; do echo >>count; done';
    const reader = host.launchSsh(['gpu', blocks], { collect: false });
    expect(await levelOf(() => homeFile(host, 'count').length)).toBeLessThan(40);
    const { child } = host.launchSsh(['gpu', `${gate('go')}; wc -c`]);
    let sent = 0;
    const send = () => (++sent < 64 ? child.stdin.write(Buffer.alloc(2 ** 20), send) : child.stdin.end());
    send();
    expect(await levelOf(() => sent)).toBeLessThan(32);
    expect((await host.run('echo others go on')).stdout).toBe('others go on\n');
    touch(host, 'go');
    expect(await text(child.stdout)).toBe(`${63 * 2 ** 20}\n`);
    reader.child.kill();
  });

  test('a reader that has gone ends the command, even one that ignores SIGPIPE', async () => {
    const host = await servedHost();
    expect(await inShell(host, `ssh gpu yes | head -1; ssh gpu 'trap "" PIPE; yes; echo $? >status' | head -1`)).toBe(
      'y\ny\n',
    );
    await expect.poll(() => homeFile(host, 'status')).toBe('1\n');
  });

  test('a background process lives on as a listed job, and so does a command whose client has gone', async () => {
    const host = await servedHost();
    expect(await host.run('sleep 300 >/dev/null 2>&1 & echo $! >pid')).toMatchObject({ status: 0, stderr: '' });
    const client = host.launchSsh(['gpu', `echo ready; ${gate('go')}; echo finished >result`]);
    await expect.poll(client.stdout).toBe('ready\n');
    client.child.kill();
    await expect.poll(() => json(host, 'job', 'list')).toMatchObject([{ state: 'running' }, { state: 'running' }]);
    touch(host, 'go');
    await expect.poll(() => homeFile(host, 'result')).toBe('finished\n');
    expect(await host.run('kill $(cat pid) && job list')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('sleep 300'),
    });
  });

  test.for(['closed', 'killed with its proxy'])(
    'a terminal that is %s hangs up the shell, and spares nohup',
    async (how) => {
      const host = await servedHost();
      const { ask, proxy } = await libraryClient(host);
      const shell = await ask('exec', 'exec bash --norc', { pty: true });
      shell
        .resume()
        .write(
          "echo $$ >shell; nohup sleep 300 >/dev/null 2>&1 & echo $! >kept; sh -c 'echo $$ >front; exec sleep 300'\n",
        );
      await expect.poll(() => homeFile(host, 'front')).toMatch('\n');
      if (how === 'closed') shell.close();
      else proxy.kill();
      const running = () => ['shell', 'front', 'kept'].filter((name) => isRunning(Number(homeFile(host, name))));
      await expect.poll(running).toEqual(['kept']);
      await expect.poll(() => json(host, 'job', 'list')).toMatchObject([{ state: 'running' }]);
      expect(running()).toEqual(['kept']);
    },
  );

  test("Ctrl-C or a closed window at the first ssh does not end the others' connection", async () => {
    const host = await servedHost();
    const first = host.terminal(['gpu', 'echo ready; cat']);
    await first.waitFor('ready');
    const second = host.launchSsh(['gpu', 'echo ready; cat']);
    await expect.poll(second.stdout).toBe('ready\n');
    first.type(KEY.ctrl('c'));
    await first.exited;
    second.child.stdin.end('still here\n');
    expect(await second.done).toMatchObject({ status: 0, stdout: 'ready\nstill here\n' });
  });

  test('caps, refusals and the queue are explained on stderr', async () => {
    const share = await serve(['--max_cmds', '1']);
    const timed = await installHost(share, '--timeout', '0.2');
    expect(await timed.run('sleep 99')).toMatchObject({ status: 124, stderr: expect.stringContaining('timed out') });
    const wrong = await installHost(share, '--profile', 'nosuch');
    expect(await wrong.run('true')).toMatchObject({
      status: 125,
      stderr: expect.stringContaining('no profile "nosuch"'),
    });
    const host = await installHost(share);
    expect(await host.ssh(['-s', 'gpu', 'netconf'])).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('The only one is sftp'),
    });
    const holder = host.launchSsh(['gpu', 'echo ready; cat']);
    await expect.poll(holder.stdout).toBe('ready\n');
    const [cancelled, queued] = [host.launchSsh(['gpu', 'touch ran']), host.launchSsh(['gpu', 'echo later'])];
    for (const one of [cancelled, queued]) await expect.poll(one.stderr).toContain('--max_cmds is taken');
    cancelled.child.kill();
    await expect.poll(share.server.stdout).toContain('cancelled');
    holder.child.stdin.end();
    expect([(await queued.done).stdout, existsSync(join(share.serverHome, 'ran'))]).toEqual(['later\n', false]);
  });

  test('under strict there is no home and no background, and a client that goes ends its command', async (context) => {
    skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
    const host = await servedHost([], '--profile', 'strict');
    expect(await host.run(`pwd; ls ${host.serverHome}`)).toMatchObject({ status: 2, stdout: `${host.work}\n` });
    const { stdout, stderr } = await host.run('nohup sleep 99 >/dev/null 2>&1 & (sleep 1.5; echo late) &');
    expect([stdout, stderr]).toEqual(['late\n', expect.stringContaining('ended with it; to keep it, use job start')]);
    const client = host.launchSsh(['gpu', 'echo ready; sleep 99']);
    await expect.poll(client.stdout).toBe('ready\n');
    client.child.kill();
    await expect.poll(host.server.stdout).toContain('hung up');
    expect(await inShell(host, 'ssh gpu yes | head -1')).toBe('y\n');
  });
});

describe("ssh2's client", () => {
  test('signals reach a command, and death by one is an exit signal', async () => {
    const { ask } = await libraryClient(await servedHost());
    const command = await ask('exec', 'trap "echo got" USR1; echo ready; while :; do sleep 0.05; done 2>/dev/null');
    await once(command, 'data');
    command.signal('USR1');
    expect(String(await once(command, 'data'))).toBe('got\n');
    // Closing the input does not end the command's signals.
    command.eof();
    command._client._protocol.signal(command.outgoing.id, 'TERM');
    expect((await once(command, 'exit')).slice(0, 2)).toEqual([null, 'SIGTERM']);
  });

  test('a terminal gets its modes and its size, and a command its variables', async () => {
    const { ask } = await libraryClient(await servedHost());
    const pty = { term: 'vt100', rows: 9, cols: 9999, modes: { VERASE: 8, VINTR: 255, ECHO: 0, ONLCR: 0 } };
    const output = await text(await ask('exec', 'echo $TERM $A; stty -a', { pty, env: { A: 'é' } }));
    expect(output).toMatch(/^vt100 é\n.*rows 9; columns 2000;[^]*intr = <undef>;.*erase = \^H;[^]* -echo /);
  });

  test('a command that is sent just before the client leaves still runs, with its input', async () => {
    const host = await servedHost();
    const { ask, client, exited } = await libraryClient(host);
    (await ask('exec', 'cat >sent')).write('all of it');
    client.end();
    expect(await exited).toEqual([0, null]);
    await expect.poll(() => homeFile(host, 'sent')).toBe('all of it');
  });
});
