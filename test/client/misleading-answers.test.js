// Cases in which a quiet success, or the wrong advice, would mislead.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { auditedCommand } from '../../src/server/access/audited-command.js';
import { CLIENT, launch, makeShare, serve, SERVER } from '../support/commands.js';
import { CONTAINER_LACK } from '../support/containers.js';
import { gate, json, output, startJob } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needsPrograms, skipFor } from '../support/needs.js';
import { IS_ROOT } from '../support/users.js';

describe('with one server', () => {
  const share = forSuite(serve);
  const inShell = (line, input = '') =>
    launch('bash', ['--norc', '-c', `F() { ${CLIENT} ${share.dir} "$@"; }; ${line}`], {
      cwd: share.clientHome,
      env: share.clientEnv,
      input,
    }).done;
  const WARNING = /^fake-cmd-client: stdin is not passed to this command; .* -- /;

  test.for([
    ['echo abc | { F cat; cat; }'],
    ['echo abc >in; { F cat; cat; } <in'],
    ['echo abc | { F cmd -- cat; cat; }'],
    ['echo abc | { F job start -- cat >/dev/null; cat; }'],
    ['F cat; cat', 'abc\n'],
  ])('%s warns, and leaves stdin unread', async ([line, input], context) => {
    if (input) needsPrograms(context, 'perl');
    expect(await inShell(line, input)).toMatchObject({
      status: 0,
      stdout: 'abc\n',
      stderr: expect.stringMatching(WARNING),
    });
  });

  test.for(['F true', 'F true </dev/null', 'echo abc | F -- cat', 'echo abc | F sid', 'echo true | F'])(
    '%s does not warn',
    async (line) => expect(await inShell(line)).toMatchObject({ status: 0, stderr: '' }),
  );

  test.for(['status', 'stop', 'audit', 'authorize', 'revoke x'])(
    "the server's %s, from one of its commands, says that it can't see",
    async (words, context) => {
      skipFor(context, CONTAINER_LACK);
      const { status, stdout, stderr } = await share.client(['--', `${SERVER} ${share.dir} ${words}`]);
      expect([status, stdout, stderr]).toEqual([
        1,
        '',
        expect.stringMatching(/hides the server's own files\n.*--profile host/),
      ]);
    },
  );

  test('so does a client, and both work under the host profile', async (context) => {
    skipFor(context, CONTAINER_LACK);
    const inner = ['env', `XDG_STATE_HOME=${share.work}/state`, CLIENT, share.dir, '--', 'echo', 'in'];
    expect(await share.client(['--', ...inner])).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('hides'),
    });
    expect(await output(share, '--profile', 'host', '--', ...inner)).toBe('in\n');
    expect(await output(share, '--profile', 'host', '--', SERVER, share.dir, 'status')).toMatch(/^running/);
  });

  test.for([
    ['touch /etc/new', /keeps system folders read-only; to write there, use --profile host/],
    ['echo x >/usr/new', /keeps system folders read-only/],
    ['ln -s /etc link; mkdir link/new', /keeps system folders read-only/],
    ['touch ../share/.fake-cmd/new', /\.fake-cmd has the server's own files/],
    ['echo "/usr/bin/scp: /tmp/x: Read-only file system" >&2; exit 1', /system\n$/],
    ['echo "remote: Read-only file system" >&2; exit 1', /system\n$/],
  ])('%s gets the hint for its cause', async ([line, hint], context) => {
    skipFor(context, CONTAINER_LACK);
    expect((await share.client(['--', line])).stderr).toMatch(hint);
  });

  test('a job that was stopped is listed so, and keeps its state in JSON', async () => {
    const jobs = [
      await startJob(share, `echo up; ${gate('never')}`),
      await startJob(share, `trap 'exit 0' TERM; echo up; ${gate('never')}`),
    ];
    for (const job of jobs) await expect.poll(() => output(share, 'job', 'logs', job)).toBe('up\n');
    expect(await output(share, 'job', 'stop', ...jobs)).toMatch(/stopped \(143\)[^]*stopped \(0\)/);
    const killed = await startJob(share, 'kill $$');
    await share.client(['job', 'wait', killed]);
    await output(share, 'job', 'stop', killed);
    expect(await output(share, 'job', 'list')).toMatch(/stopped \(143\)[^]*stopped \(0\)[^]*failed \(143\)/);
    expect(await output(share, 'job', 'status', jobs[0])).toMatch(/^state +failed \(stopped\)$/m);
    expect((await json(share, 'job', 'list')).slice(-3)).toMatchObject([
      { state: 'failed', stopped: true },
      { state: 'completed', stopped: true },
      { state: 'failed', stopped: false },
    ]);
  });

  test.for(['job start sleep 1', 'cmd --cwd x ls -l', '-t vim', '--all ls'])(
    '%s says what to type in PowerShell',
    async (line) => {
      expect(await share.client(line.split(' '))).toMatchObject({
        status: 2,
        stderr: expect.stringMatching(/PowerShell.*'--'/),
      });
    },
  );

  test('the audit log hides what export sets, and never a command', async () => {
    const input = 'export A=$(touch f) B=hush\nexport C=hush && true\ncd "$(touch a=b)"\n';
    expect((await share.client([], { input })).status).toBe(0);
    const audit = async () => (await share.launchServer(['audit', '--json']).done).stdout;
    await expect.poll(audit).toContain('a=b)');
    const commands = (await audit())
      .trim()
      .split('\n')
      .flatMap((line) => JSON.parse(line).command ?? []);
    expect(commands.slice(-3)).toEqual(['export A=$(touch f) B=...', 'export C=... && true', 'cd "$(touch a=b)"']);
  });
});

test.each([
  ['export A=\'a $(b\' "B=c d" C+=e D', 'export A=... B=... C+=... D'],
  [
    'if a; then builtin export A=b; fi; echo $(export C=d)',
    'if a; then builtin export A=...; fi; echo $(export C=...)',
  ],
  ['export A=$HOME/b\nrm x', 'export A=...\nrm x'],
  ...['`rm x`', '"${b:-$(rm x)}"', '<(rm x)', '($(rm x))', "'($(rm x))'", '$((rm x) )'].map((value) =>
    Array(2).fill(`export A=${value}`),
  ),
  Array(2).fill('echo export A=b "; export C=d"; E=f make'),
])('%j is audited as %j', (line, audited) => expect(auditedCommand(line)).toBe(audited));

test('a folder that the machine itself has read-only is not blamed on the profile', async (context) => {
  skipFor(context, CONTAINER_LACK ?? (IS_ROOT ? undefined : 'only root can mount'));
  const base = makeShare();
  const [frozen, server] = [join(base.work, 'frozen'), join(base.base, 'server')];
  mkdirSync(frozen);
  const script = `#!/bin/sh\nexec unshare -m sh -c 'mount -t tmpfs -o ro tmpfs ${frozen} && exec "$@"' sh ${SERVER} "$@"\n`;
  writeFileSync(server, script, { mode: 0o755 });
  const share = makeShare({ server });
  await share.startServer();
  const { stderr } = await share.client(['--', 'touch', `${frozen}/x`]);
  expect(stderr).toContain(`${frozen} is mounted read-only on the server's machine itself`);
  expect(stderr).not.toContain('--profile host');
});

test("commands don't inherit the server's terminal, login or unit", async () => {
  const own = ['SSH_TTY', 'SSH_CONNECTION', 'TMUX', 'TMUX_PANE', 'STY', 'KONSOLE_DBUS_WINDOW', 'NOTIFY_SOCKET'];
  const kept = ['SSH_AUTH_SOCK', 'DISPLAY', 'TMUX_TMPDIR'];
  const share = await serve([], { env: Object.fromEntries([...own, ...kept].map((name) => [name, 'servers'])) });
  const job = await startJob(share, 'env');
  for (const words of [
    ['--', 'env'],
    ['--profile', 'host', '--', 'env'],
    ['job', 'logs', '-f', job],
  ])
    expect((await output(share, ...words)).match(/^\w+(?==servers)/gm).sort()).toEqual(kept.sort());
  expect(await output(share, '--env', 'TMUX=asked', '--', 'echo $TMUX')).toBe('asked\n');
});

test.for(
  [
    ['--', 'echo ran'],
    ['put', 'file', '.'],
  ].map((words) => ({ words })),
)('$words is told what has taken every place, and how to free one', async ({ words }) => {
  const share = await serve(['--max_cmds', '2']);
  writeFileSync(join(share.clientHome, 'file'), '');
  const jobs = [await startJob(share, ': first; sleep 100'), await startJob(share, ': second; sleep 100')];
  const waiting = share.launchClient(words);
  await expect.poll(waiting.stderr).toContain('job stop ID');
  expect(waiting.stderr()).toContain(
    `--max_cmds is taken, by:\n  ${jobs[0].slice(0, 8)}  : first; sleep 100  (in the background)\n  ${jobs[1].slice(0, 8)}`,
  );
  await output(share, 'job', 'stop', jobs[0]);
  expect((await waiting.done).status).toBe(0);
});
