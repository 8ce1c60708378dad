import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { forSuite } from '../support/lifetime.js';
import { KEY, openTerminal } from '../support/terminal.js';
import { WINDOWS_CLIENT, serveWindows, wine, writeFiles } from './support.js';

const share = forSuite(() => serveWindows({ args: ['--trust-folder', '--allow-forward'] }));

test('a default server walks the user through the key step, on a UNC path', async () => {
  const { client, launchServer } = await serveWindows({ args: [], unc: true });
  const refused = await client(['--', 'true']);
  expect(refused).toMatchObject({ status: 255, stderr: expect.stringContaining('this client needs a key') });
  const [, words] = /^ {2}fake-cmd-server DIR (authorize .*)$/m.exec(refused.stderr);
  expect(await launchServer(words.split(' ')).done).toMatchObject({ status: 0 });
  await expect.poll(() => client(['--', 'uname'])).toMatchObject({ status: 0, stdout: 'Linux\n' });
});

test('ssh-config writes a block in double quotes, with no shared connection', async () => {
  const { status, stdout } = await share.client(['ssh-config', 'gpu', '--env', 'A=b\\']);
  expect([status, stdout.includes('ControlMaster')]).toEqual([0, false]);
  expect(stdout).toContain(`"${WINDOWS_CLIENT}" "${share.windowsDir}" "--env=A=b\\\\" --ssh-proxy "C:\\user `);
});

test('a one-shot command keeps its bytes, arguments and status', async () => {
  const input = randomBytes(3 * 2 ** 20);
  const script = 'cat; printf %s "$1" >&2; exit 7';
  const result = await share.client(['--', 'sh', '-c', script, 'sh', 'é\\ \ufffd'], { input });
  expect(result).toMatchObject({ status: 7, stderr: expect.stringMatching(/é\\ \ufffd$/) });
  expect(result.bytes.equals(input)).toBe(true);
});

test('a script runs as Notepad saves it, with backslashes as paths only where they are local', async () => {
  writeFiles(share.home, { 'in/a b.txt': 'one\n' });
  const lines = [`put "${share.windowsHome}\\in\\" .`, 'cat in/a\\ b.txt', 'get in\\*.txt .\\', 'echo end'];
  const result = await share.client([], { input: Buffer.from(`\ufeff${lines.join('\r\n')}\r\n`, 'utf16le') });
  expect(result).toMatchObject({ status: 0, stdout: 'one\nend\n' });
  expect(existsSync(join(share.home, 'a b.txt'))).toBe(true);
});

test('a job is started by one client, and read by the next', async () => {
  const started = await share.client(['job', 'start', '--', 'echo from the job']);
  const logs = await share.client(['job', 'logs', '--follow', started.stdout.trim()]);
  expect(logs).toMatchObject({ status: 0, stdout: 'from the job\n' });
});

test('doctor finds nothing wrong, and names no owners', async () => {
  const { status, stdout } = await share.client(['doctor', '--json']);
  expect(status).toBe(0);
  const findings = Object.fromEntries(JSON.parse(stdout).map(({ check, ...rest }) => [check, rest]));
  expect(findings).toMatchObject({ filesystem: { verdict: 'ok' }, permissions: { verdict: 'ok' } });
  expect(Object.keys(findings)).toContain('round trip');
  expect(stdout).not.toMatch(/undefined|0x0|666/);
});

test('a file is not taken for the shared folder', async () => {
  const { status, stderr } = await share.run(['node', WINDOWS_CLIENT, 'C:\\fake-cmd\\package.json', '--', 'true']);
  expect([status, stderr]).toEqual([255, expect.stringContaining('package.json is not a folder')]);
});

test('state goes under LOCALAPPDATA, unless version 0.1.0 left a key in the home folder', async () => {
  const key = async (env) => (await share.client(['key'], { env: { XDG_STATE_HOME: '', ...env } })).stdout;
  expect(await key()).toMatch(/^ed25519:/);
  const [account] = readdirSync(join(wine.driveC, 'users')).filter((name) => name !== 'Public');
  const profile = join(wine.driveC, 'users', account);
  expect(readdirSync(join(profile, 'AppData/Local/fake-cmd'))).toEqual(
    expect.arrayContaining(['identity.json', 'bytecode']),
  );
  const earlier = await key({ XDG_STATE_HOME: `C:\\users\\${account}\\.local\\state` });
  expect(await key()).toBe(earlier);
});

test('the prompt runs lines, completes a local path, forwards a port, and takes Ctrl-C', async () => {
  const web = createServer((_request, response) => response.end('served')).listen(0, '127.0.0.1');
  onTestFinished(() => web.close());
  await once(web, 'listening');
  writeFiles(share.home, { 'my data/notes.txt': 'noted\n' });
  // Wine's console has no title, at which Node 22 aborts.
  const terminal = openTerminal(wine.program, ['node', '--title=test', WINDOWS_CLIENT, share.windowsDir], {
    cwd: share.home,
    env: share.env,
    columns: 200,
    rows: 50,
  });
  const atPrompt = () => expect.poll(() => terminal.lines().at(-1)).toMatch(`[fake_cmd ${basename(share.dir)}]$`);
  const enter = async (keys, wanted) => {
    terminal.type(keys);
    await terminal.waitFor(wanted);
  };
  await atPrompt();
  await enter('echo $((6 * 7))\r', /^42$/m);
  await enter('put .\\my\t', "my' 'data/");
  await enter('n\t', 'notes.txt');
  await enter('.\r', 'copied 1 file');
  await enter('cat notes.txt\r', /^noted$/m);

  await enter(`forward 0:${web.address().port}\r`, 'leads to port');
  const [address] = /127\.0\.0\.1:\d+/.exec(terminal.text());
  expect(await (await fetch(`http://${address}`)).text()).toBe('served');

  await enter('echo $((1 + 1))nd; sleep 100\r', /^2nd$/m);
  await enter(KEY.ctrl('c'), '130');
  writeFileSync(join(share.work, 'ask'), 'test -t 0 && echo asking && read -r word && echo "got $word"');
  await enter('pexpect -- sh ask\r', /^asking$/m);
  await enter('this\r', /^got this$/m);
  await atPrompt();
  terminal.type('exit\r');
  expect(await terminal.exited).toBe(0);
});
