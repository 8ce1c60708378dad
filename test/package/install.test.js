import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/commands.js';
import { openTerminal } from '../support/terminal.js';
import { install, serveFrom, succeed } from './installation.js';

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
])('installed from $source with global: $global, both commands work', async ({ source, global }) => {
  const installed = await install(source, { global, flags: global ? ['--allow-scripts=node-pty'] : [] });
  const share = await serveFrom(installed);
  await expectPipesWork(share);
  const terminal = await openPrompt(installed, share);
  expect(await terminal.run('pexpect -- test -t 0 && echo a terminal')).toEqual(['a terminal']);
});

test('without a compiler, all but the terminal modes work, and those say what is missing', async () => {
  const installed = await install('git', { global: true, env: { CC: 'no-such-compiler', CXX: 'no-such-compiler' } });
  expect(existsSync(join(installed.packageFolder, 'node_modules/node-pty/build/Release/pty.node'))).toBe(false);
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
  const installed = await install('tarball', { flags: ['--omit=optional'] });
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

test('the package carries its licence and those of what it bundles', async () => {
  const { packageFolder } = await install('tarball', { flags: ['--omit=optional'] });
  expect(readFileSync(join(packageFolder, 'LICENSE'), 'utf8')).toContain('MIT');
  const notices = readFileSync(join(packageFolder, 'dist/LICENSES.txt'), 'utf8');
  for (const name of ['ink', 'react', 'yoga-layout', 'valibot'])
    expect(notices).toMatch(new RegExp(`^${name} \\d`, 'm'));
  expect(notices).toContain('Permission is hereby granted');
});
