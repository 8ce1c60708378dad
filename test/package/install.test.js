import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/commands.js';
import { needsPrograms } from '../support/needs.js';
import { openTerminal } from '../support/terminal.js';
import { install, serveFrom, succeed } from './installation.js';

const NO_COMPILER = { CC: 'no-such-compiler', CXX: 'no-such-compiler', npm_config_nodedir: '/no/such/headers' };

async function expectPipesWork(share) {
  const result = await share.client(['--', 'tr a-z A-Z; echo apart >&2; exit 3'], { input: 'hello' });
  expect(result).toMatchObject({ status: 3, stdout: 'HELLO', stderr: 'apart\n' });
}

/** The prompt is Ink's, so this loads the bundled React and Yoga. DEV=true must not make Ink look for its tools. */
async function openPrompt(installed, share) {
  const terminal = openTerminal(installed.client, [share.dir], { env: { ...share.clientEnv, DEV: 'true' } });
  await terminal.waitForPrompt();
  expect(await terminal.run('echo hello')).toEqual(['hello']);
  expect(terminal.text()).not.toContain('devtools');
  return terminal;
}

test.each([
  { source: 'tarball', global: false },
  { source: 'tarball', global: true },
  { source: 'git', global: false },
  { source: 'git', global: true },
])('installed from $source with global: $global and no compiler, both commands work', async ({ source, global }) => {
  const installed = await install(source, { global, env: NO_COMPILER });
  const share = await serveFrom(installed);
  await expectPipesWork(share);
  const terminal = await openPrompt(installed, share);
  expect(await terminal.run('pexpect -- test -t 0 && echo a terminal')).toEqual(['a terminal']);
});

test.each([[['--ignore-scripts']], [[]]])(
  'a global install with %j is one small package, and warns of nothing',
  async (flags) => {
    const installed = await install('tarball', { global: true, flags, env: NO_COMPILER });
    expect(installed.output).not.toMatch(/warn/i);
    expect(existsSync(join(installed.packageFolder, 'node_modules'))).toBe(false);
    expect(parseInt((await succeed('du', ['-sm', installed.folder])).stdout)).toBeLessThan(20);
    const share = await serveFrom(installed);
    expect((await share.client(['-t', '--', 'tty'])).stdout).toMatch(/^\/dev\/pts\//);
  },
);

test('where no binary fits, all but terminals works, and the command in their refusal compiles one', async (context) => {
  needsPrograms(context, 'g++', 'make', 'python3');
  const installed = await install('tarball', { global: true });
  rmSync(join(installed.packageFolder, `dist/pty/linux-${process.arch}.node`));
  const share = await serveFrom(installed);
  await expectPipesWork(share);
  expect(await share.client(['inter', '--', 'cat'], { input: 'a\n' })).toMatchObject({ status: 0, stdout: 'a\n' });
  await openPrompt(installed, share);
  for (const args of [
    ['pexpect', '--', 'true'],
    ['-t', '--', 'true'],
    ['inter', '--writer', 'pty', '--', 'true'],
  ]) {
    const { status, stderr } = await share.client(args);
    expect(stderr).toMatch(/node-pty.*g\+\+/s);
    expect(status).toBe(125);
  }
  const doctor = async () => JSON.parse((await share.launchServer(['doctor', '--json']).done).stdout).terminals;
  const { works, detail } = await doctor();
  expect(works).toBe(false);

  const env = { npm_config_nodedir: dirname(dirname(process.execPath)) };
  await succeed('sh', ['-c', detail.match(/cd .*/)[0]], { env });
  expect((await share.client(['-t', '--', 'tty'])).stdout).toMatch(/^\/dev\/pts\//);
  expect(await doctor()).toMatchObject({ works: true, detail: expect.stringContaining('compiled') });
  await share.launchServer(['pack']).done;
  const packed = await succeed(join(share.dir, 'fake-cmd-offline/fake-cmd-server'), [share.dir, 'doctor'], {
    env: share.serverEnv,
  });
  expect(packed.stdout).toMatch(/^terminals +yes .*compiled/m);
});

const CONSUMER = `
import { CLI, connect, Server } from 'fake-cmd';

const dir = process.argv[2] ?? '';
const connection = await connect(dir);
const result = await connection.run('echo from the library');
const stdout: string = result.stdout;
console.log(stdout.trim());
await connection.close();

export const neverCalled = (): Promise<unknown>[] => [
  new Server(dir).run(),
  new CLI(dir).run(),
  // @ts-expect-error: were the types lost, this would compile
  connect(7),
];
`;

test("the library's types compile, and it runs, with none of our build tools installed", async () => {
  const installed = await install('tarball');
  const { folder } = installed;
  // A project for Node has Node's types of its own.
  mkdirSync(join(folder, 'node_modules/@types'));
  symlinkSync(join(ROOT, 'node_modules/@types/node'), join(folder, 'node_modules/@types/node'));
  writeFileSync(join(folder, 'consumer.ts'), CONSUMER);
  const options = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--skipLibCheck', 'false'];
  await succeed(join(ROOT, 'node_modules/.bin/tsc'), [...options, 'consumer.ts'], { cwd: folder });

  const share = await serveFrom(installed);
  const { stdout } = await succeed(process.execPath, ['consumer.js', share.dir], { cwd: folder, env: share.clientEnv });
  expect(stdout).toBe('from the library\n');
});

test('a global install has the man pages where man looks, and prints its completion', async () => {
  const { client } = await install('tarball', { global: true });
  for (const name of ['fake-cmd-client', 'fake-cmd-server', 'fake-cmd-ssh'])
    expect(readFileSync(join(dirname(client), `../share/man/man1/${name}.1`), 'utf8')).toMatch(/^\.TH FAKE/);
  expect((await succeed(client, ['--completion', 'zsh'])).stdout).toMatch(/^#compdef fake-cmd-client/);
});

test('the package carries its licence and those of what it bundles', async () => {
  const { packageFolder } = await install('tarball');
  expect(readFileSync(join(packageFolder, 'LICENSE'), 'utf8')).toContain('MIT');
  const notices = readFileSync(join(packageFolder, 'dist/LICENSES.txt'), 'utf8');
  for (const name of ['ink', 'react', 'yoga-layout', 'valibot', 'node-pty', 'node-addon-api'])
    expect(notices).toMatch(new RegExp(`^${name} \\d`, 'm'));
  expect(notices).toContain('Permission is hereby granted');
});
