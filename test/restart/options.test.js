import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/protocol/messages/limits.js';
import { flagOf } from '../../src/protocol/messages/server-options.js';
import { launch, makeShare, serve, SERVER } from '../support/commands.js';
import { gate, open, output, startJob, stateOf } from '../support/jobs.js';
import { atPrompt, PROMPT } from '../support/terminal.js';
import { auditOf, forwards, restart, restarted, serverPid, starts } from './support.js';

test('the refusal of forward names the command that lifts it, and jobs, the queue and other options stay', async () => {
  const share = await serve(['--max_cmds', '1', '--memory', '1g'], { env: { FAKE_CMD_TIMEOUT: '1h' } });
  const running = await startJob(share, `echo before; ${gate('go')}; echo after`);
  const queued = await startJob(share, 'echo my turn');
  await expect.poll(() => stateOf(share, running)).toBe('running');
  const [, advice] = /with server_restart (\S+),/.exec((await share.client(['forward', '9'])).stderr);

  await restarted(share, advice);
  expect(await forwards(share)).toBe(true);
  expect([await stateOf(share, running), await stateOf(share, queued)]).toEqual(['running', 'queued']);
  open(share, 'go');
  await output(share, 'job', 'wait', queued);
  expect(await output(share, 'job', 'logs', running)).toBe('before\nafter\n');
  expect(await output(share, 'job', 'logs', queued)).toBe('my turn\n');

  await restarted(share, '--max-cmds=3');
  expect([await starts(share), await forwards(share)]).toEqual([[1, 1, 3], true]);
  const refusal = async (...limit) => (await share.client(['cmd', ...limit, '--', 'true'])).stderr;
  expect(await refusal('--memory', '2g')).toMatch(/ceiling of 1 GiB\n.*server_restart --memory SIZE/);
  expect(await refusal('--timeout', '2h')).toMatch(/ceiling of 60 min\n.*server_restart --timeout TIME/);
  await restarted(share, '--timeout', '3h');
  expect(await refusal('--timeout', '2h')).toBe('');
  await expect.poll(async () => (await auditOf(share, 'restart')).length).toBe(6);
  const [asked, outcome] = await auditOf(share, 'restart');
  expect(asked).toMatchObject({ who: '(owner)', options: '--allow-forward=true' });
  expect(outcome).toMatchObject({ who: '(owner)', restart: asked.restart, outcome: 'restarted' });
});

test('the config file is read anew, --no-FLAG wins over it, and --unset goes back to it', async () => {
  const share = makeShare();
  const config = join(share.work, 'c.yaml');
  writeFileSync(config, 'max_cmds: 5\n');
  await share.startServer(['--config', 'c.yaml'], { env: { FAKE_CMD_MAX_CMDS: '2' } });
  writeFileSync(config, 'max_cmds: 6\nallow_forward: true\n');
  await restarted(share);
  expect(await forwards(share)).toBe(true);
  await restarted(share, '--no-allow-forward', '--unset', 'max_cmds');
  expect(await forwards(share)).toBe(false);
  await restarted(share, '--unset', 'config', '--unset', 'allow-forward');
  expect([await starts(share), await forwards(share)]).toEqual([[2, 2, 6, 100], false]);
});

test("a relative path starts in the session's folder on the server, and ~ is the server's home", async () => {
  const share = await serve();
  mkdirSync(join(share.work, 'a b'));
  writeFileSync(join(share.work, 'a b/-c.yaml'), 'max_cmds: 7\n');
  writeFileSync(join(share.serverHome, 'c.yaml'), 'max_cmds: 8\n');
  const input = "cd 'a b'\nserver_restart --yes --config=-c.yaml\ncd ..\nserver_restart --yes\npwd\n";
  expect(await share.client([], { input })).toMatchObject({ status: 0, stdout: `${share.work}\n` });
  await restarted(share, '--config', '~/c.yaml');
  expect(await starts(share)).toEqual([100, 7, 7, 8]);
});

test('bad options are refused before anything stops', async () => {
  const share = await serve();
  writeFileSync(join(share.work, 'bad.yaml'), 'max_cmd: 1\n');
  writeFileSync(join(share.dir, 'drop'), '');
  const attached = share.launchClient(['--', `echo up; ${gate('go')}; echo end`], { input: '' });
  await expect.poll(attached.stdout).toBe('up\n');
  for (const [options, status, cause] of [
    [['--alow-forward'], 2, 'did you mean --allow-forward?'],
    [['--daemon'], 2, 'there is no option --daemon'],
    [['/another/folder'], 2, 'does not take "/another/folder"'],
    [['--drop', '--no-drop'], 2, 'contradict'],
    [['--unset', 'memry'], 2, 'did you mean memory?'],
    [['--max_cmds', '0'], 2, '--max_cmds: expected a whole number'],
    [['--memory', 'lots'], 2, '--memory: expected a size'],
    [['--memory', '1k'], 1, 'too little to start a command'],
    [['--profile', 'strct'], 2, 'did you mean strict?'],
    [['--config', 'bad.yaml'], 2, 'bad.yaml:1: max_cmd: unknown key'],
    [['--config', 'none.yaml'], 2, 'none.yaml'],
    [['--config', 'x'.repeat(5000)], 125, 'the limit is 4 KiB'],
    [['--drop'], 1, 'It has to be a folder'],
  ])
    expect(await restart(share, ...options), options[0]).toMatchObject({
      status,
      stderr: expect.stringContaining(cause),
    });
  open(share, 'go');
  expect(await attached.done).toMatchObject({ status: 0, stdout: 'up\nend\n' });
  expect(await serverPid(share)).toBe(share.server.child.pid);
  expect(await auditOf(share, 'restart')).toEqual([]);
  expect(await auditOf(share, 'refusal')).toContainEqual(
    expect.objectContaining({ request: 'restart', message: expect.stringContaining('--max_cmds') }),
  );
});

test('it takes every option that the server takes', async () => {
  const share = makeShare();
  const flagsIn = ({ stdout }) => stdout.match(/(?<=^ {2})--[\w-]+/gm);
  const servers = flagsIn(await share.launchServer(['--help']).done).filter((flag) => flag !== '--daemon');
  expect(flagsIn(await share.client(['server_restart', '--help']))).toEqual(expect.arrayContaining(servers));
  expect(servers).toEqual(expect.arrayContaining(Object.keys(LIMITS).map(flagOf)));
});

test('without a terminal or --yes nothing happens, and a script may answer', async () => {
  const share = await serve();
  expect(await share.client(['server_restart', '--drop'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('give --yes'),
  });
  expect(existsSync(join(share.dir, 'drop'))).toBe(false);
  expect(await share.client([], { input: 'server_restart --max_cmds 2\nYES\necho on\n' })).toMatchObject({
    status: 0,
    stdout: 'on\n',
  });
  expect(await starts(share)).toEqual([100, 2]);
});

test('at the prompt it says what is lost, and the session goes on with its state', async () => {
  const { share, terminal } = await atPrompt();
  const attached = share.launchClient(['--', 'echo up; sleep 1000'], { input: '' });
  await expect.poll(attached.stdout).toBe('up\n');
  const text = () => terminal.text().replaceAll('\n', '');
  terminal.type(`kept=4\rserver_restart --allow-forward\r`);
  await expect.poll(text).toMatch(/not a detached job \(1 is running\).*Type YES/);
  terminal.type(`YES\r`);
  await expect.poll(text).toContain(`in force${PROMPT}`);
  terminal.type(`echo "$kept"2\r`);
  await expect.poll(text).toContain(`42${PROMPT}`);
  expect(await attached.done).toMatchObject({ status: 255, stderr: expect.stringContaining('lost') });
});

test('a link to DIR that now leads elsewhere does not move the server', async () => {
  const share = makeShare();
  const link = join(share.base, 'link');
  symlinkSync(share.dir, link);
  const server = launch(SERVER, [link], { cwd: share.work, env: share.serverEnv });
  await expect.poll(server.stdout).toMatch(' ready ');
  rmSync(link);
  symlinkSync(share.work, link);
  await restarted(share);
  expect(existsSync(join(share.work, '.fake-cmd'))).toBe(false);
});

test("commands keep the server's environment byte for byte, and its limit on open files", async () => {
  const share = makeShare();
  const script = String.raw`f() { echo function; }; export -f f; ulimit -S -n 777; RAW=$'\xe9' exec "$@"`;
  const server = launch('bash', ['-c', script, 'bash', SERVER, share.dir], { cwd: share.work, env: share.serverEnv });
  await expect.poll(server.stdout).toMatch(' ready ');
  const seen = async () => {
    await output(share, '--', 'f >seen; ulimit -n >>seen; env | grep -av ^FAKE_CMD_JOB | sort >>seen');
    return readFileSync(join(share.work, 'seen'), 'latin1');
  };
  const before = await seen();
  expect(before).toMatch(/^function\n777\n[^]*RAW=\xe9\n/);
  await restarted(share, '--allow-forward');
  await restarted(share);
  expect(await seen()).toBe(before);
});
