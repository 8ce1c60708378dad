import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jobSpecFrom } from '../../src/client/commands/job-options.js';
import { overlay } from '../../src/client/commands/names/overlay.js';
import { CLIENT, ROOT, serve, temporaryFolder } from '../support/commands.js';
import { openTerminal } from '../support/terminal.js';
import { bare, writeNames } from './support.js';

const SSH = join(ROOT, 'bin/fake-cmd-ssh');
const SHOW = 'echo "${PWD##*/} $A $B"';

async function named(...options) {
  const share = await serve();
  for (const folder of ['project', 'other']) mkdirSync(join(share.work, folder));
  const remembered = ['--cwd', 'project', '--env', 'A=1', '--env', 'B=2', ...options];
  expect((await share.client([...remembered, 'remember', 'gpu'])).status).toBe(0);
  return share;
}

const library = (share, code) =>
  bare(share, ['--input-type=module', '-e', `import { CLI, connect } from '${ROOT}dist/index.js'; ${code}`], {
    file: process.execPath,
    input: `${SHOW}\n`,
  });

test("a name's options reach every form of command, and those that are given win", async () => {
  const share = await named('--id_prefix', 'me', '--exec', 'sh');
  for (const [args, stdout] of [
    [['--', SHOW], 'project 1 2\n'],
    [['--', 'printenv', 'A'], '1\n'],
    [['--cwd', 'other', '--env', 'A=3', '--', SHOW], 'other 3 2\n'],
    [['--unset', 'A', '--', SHOW], 'project  2\n'],
    [[SHOW], 'project 1 2\n'],
    [['cmd', '--env', 'B=4', '--', SHOW], 'project 1 4\n'],
    [['--rsh', '-o', 'SetEnv=A=5', 'host', SHOW], 'project 5 2\n'],
    [['sid'], expect.stringMatching(/^me-/)],
    [['--id_prefix', 'you', 'sid'], expect.stringMatching(/^you-/)],
  ])
    expect(await bare(share, ['gpu', ...args]), args.join(' ')).toMatchObject({ status: 0, stdout });
  const script = `${SHOW}\ncd ../other\nexport A=6\n${SHOW}\ncmd -- ${SHOW}\n`;
  expect((await bare(share, ['gpu'], { input: script })).stdout).toBe('project 1 2\nother 6 2\nother 6 2\n');

  await bare(share, ['gpu', 'job', 'start', '--name', 'show', '--', SHOW]);
  expect((await bare(share, ['gpu', 'job', 'logs', '-f', 'show'])).stdout).toBe('project 1 2\n');
  writeFileSync(join(share.clientHome, 'note'), 'text');
  await bare(share, ['gpu', 'put', 'note', '.']);
  expect(readFileSync(join(share.work, 'project/note'), 'utf8')).toBe('text');
});

test('a remembered limit, profile and secret hold, and a secret is needed only where a command starts', async () => {
  const share = await serve();
  await share.client(['--timeout', '0.2', 'remember', 'brief']);
  await share.client(['--profile', 'absent', 'remember', 'confined']);
  await share.client(['--secret', 'TOKEN', 'remember', 'secret']);
  for (const form of [['--'], [], ['cmd', '--']]) {
    expect((await bare(share, ['brief', ...form, 'sleep 60'])).status).toBe(124);
    expect((await bare(share, ['confined', ...form, 'true'])).stderr).toContain('absent');
    expect((await bare(share, ['secret', ...form, 'echo $TOKEN'], { env: { TOKEN: 'now' } })).stdout).toBe('now\n');
    expect((await bare(share, ['secret', ...form, 'true'])).stderr).toContain('TOKEN is not set');
  }
  expect((await bare(share, ['confined', 'put', '.config', '.'])).stderr).toContain('absent');
  expect((await bare(share, ['secret', 'job', 'list'])).status).toBe(0);
});

test("the prompt starts in the name's folder, and its lines have the options and keep their state", async () => {
  const share = await named();
  const terminal = openTerminal(CLIENT, ['gpu'], { cwd: share.clientHome, env: share.clientEnv });
  expect(await terminal.run(`${SHOW}; test -t 0 && echo terminal`)).toEqual(['project 1 2', 'terminal']);
  await terminal.run('cd ../other');
  await terminal.run('export A=7');
  await terminal.run('kept=8');
  expect(await terminal.run(`${SHOW} $kept`)).toEqual(['other 7 2 8']);
});

test('a name stands for DIR in fake-cmd-ssh, ssh-config, FAKE_CMD_DIR, a shim and the library', async () => {
  const share = await named('--wait', '3');
  const env = { FAKE_CMD_DIR: 'gpu' };
  const shown = { status: 0, stdout: 'project 1 2\n' };
  expect(await bare(share, ['me@gpu', SHOW], { file: SSH, env: { FAKE_CMD_DIR: share.base } })).toMatchObject(shown);
  expect(await bare(share, ['anything', SHOW], { file: SSH, env })).toMatchObject(shown);
  expect(await bare(share, [share.dir, SHOW], { file: SSH, env })).toMatchObject({ stdout: 'work  \n' });
  expect(await bare(share, ['--', SHOW], { env })).toMatchObject(shown);
  symlinkSync(CLIENT, join(share.base, 'sh'));
  expect(await bare(share, ['-c', SHOW], { file: join(share.base, 'sh'), env })).toMatchObject(shown);
  const oneFile = join(ROOT, 'dist/fake-cmd-client.mjs');
  expect(await bare(share, [oneFile, 'gpu', '--', SHOW], { file: process.execPath })).toMatchObject(shown);

  const block = (await bare(share, ['gpu', 'ssh-config', '--env', 'B=3'])).stdout;
  expect(block).toMatch(/^Host gpu\n/);
  expect(block).toContain(`${share.dir} --wait=3 --cwd=project --env=A=1 --env=B=3 --ssh-proxy`);

  const calls = `const shell = await connect('gpu');
    for (const options of [{}, { cwd: 'other', env: { A: '9' } }]) console.log((await shell.run('${SHOW}', options)).stdout);
    await shell.close();
    await new CLI('gpu').run();`;
  expect((await library(share, calls)).stdout).toBe('project 1 2\nother 9 2\nproject 1 2\n');
});

test('an option that can not be honoured is refused, and never dropped', async () => {
  const share = await serve();
  writeNames(share, `names:\n  gpu:\n    folder: ${share.dir}\n    encoding: gbk\n    memory: 1G\n`);
  writeFileSync(join(share.clientHome, 'flow.yaml'), 'jobs:\n  a:\n    command: touch ran\n');
  for (const [run, option] of [
    [() => bare(share, ['gpu', 'touch ran'], { file: SSH }), '--encoding'],
    [() => bare(share, ['gpu', '--rsh', 'host', 'touch ran']), '--encoding'],
    [() => bare(share, ['gpu', 'ssh-config']), '--encoding'],
    [() => library(share, "await connect('gpu')"), '--encoding'],
    [() => bare(share, ['gpu', 'workflow', 'run', 'flow.yaml']), '--memory'],
  ]) {
    const { status, stderr } = await run();
    expect([status > 0, stderr]).toEqual([true, expect.stringContaining(`gpu is remembered with ${option}`)]);
  }
  expect(existsSync(join(share.work, 'ran'))).toBe(false);
});

test('a folder wins over a name, and a path is never looked up', async () => {
  const share = await serve();
  writeNames(share, 'names:\n  share: /no/such/folder\n');
  const here = { cwd: share.base };
  expect((await bare(share, ['share', '--', 'true'])).stderr).toContain('there is no folder /no/such/folder');
  writeNames(share, 'names: [');
  expect((await bare(share, ['share', '--', 'echo a'], here)).stdout).toBe('a\n');
  expect((await bare(share, ['share', 'echo a'], here)).stdout).toBe('a\n');
  expect((await bare(share, ['share', 'echo a'], { ...here, file: SSH })).stdout).toBe('a\n');
  expect((await share.client(['--', 'echo a'], { env: { FAKE_CMD_DIR: 'other' } })).stdout).toBe('a\n');
});

test('with FAKE_CMD_DIR, DIR may be left out, and a mistyped one runs nothing', async () => {
  const share = await serve();
  const env = { FAKE_CMD_DIR: share.dir };
  await bare(share, ['remember', 'gpu'], { env });
  for (const args of [['--', 'echo $A'], ['cmd', '--', 'echo $A'], []])
    expect((await bare(share, args, { env, input: args.length > 0 ? '' : 'echo $A\n' })).stdout).toBe('\n');
  expect((await bare(share, ['--env', 'A=1', '--', 'echo $A'], { env })).stdout).toBe('1\n');
  expect((await bare(share, ['job', 'list', '--json'], { env })).stdout).toBe('[]\n');
  for (const [args, status, cause] of [
    [['touch', 'ran'], 255, 'put -- before it'],
    [['gpy', '--', 'touch ran'], 255, 'did you mean gpu?'],
    [['/mnt/typo', 'touch ran'], 255, 'there is no folder /mnt/typo'],
    [['', '--', 'touch ran'], 2, 'name the shared folder'],
    [['--rsh', 'host', 'host', 'touch ran'], 255, 'there is no folder host'],
  ])
    expect(await bare(share, args, { env })).toMatchObject({ status, stderr: expect.stringContaining(cause) });
  expect(existsSync(join(share.work, 'ran'))).toBe(false);
  mkdirSync(join(share.clientHome, 'cmd'));
  expect((await bare(share, ['cmd', '--', 'true'], { env })).stderr).toContain('no server is running in cmd');
});

test("help, key and a command's --help need no DIR", async () => {
  const share = await serve();
  for (const args of [['help'], ['help', 'job', 'logs'], ['key'], ['key', '--json'], ['put', '--help']])
    expect(await bare(share, args)).toMatchObject({ status: 0, stdout: (await share.client(args)).stdout });
});

test('a file of limits that is given wins over a remembered limit, and leaves the others', async () => {
  const applyCgroups = join(temporaryFolder(), 'caps.toml');
  writeFileSync(applyCgroups, '[pids]\nlimit = 50\n');
  const options = overlay({ pidsLimit: 10, memory: 2 ** 30, timeout: 5 }, { applyCgroups, timeout: 9 });
  expect((await jobSpecFrom(options, { kind: 'login' })).limits).toEqual({
    pidsLimit: 50,
    memory: 2 ** 30,
    timeout: 9,
  });
});

test('the bundle of the one-shot start has no YAML reader', () => {
  const bundle = (name) => readFileSync(join(ROOT, `dist/cached/${name}.js`), 'utf8');
  expect(['client', 'one-shot'].filter((name) => bundle(name).includes('TAB_AS_INDENT'))).toEqual(['client']);
});
