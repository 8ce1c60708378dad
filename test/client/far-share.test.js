// What a client does only on a share that is not a local disk: inline output, an early first request, overlapping polls.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { PolledFile } from '../../src/protocol/log/polled-file.js';
import { PAGE } from '../../src/protocol/share/calls.js';
import { FileReader } from '../../src/protocol/share/file-reader.js';
import { Folder } from '../../src/protocol/share/folder.js';
import { CLIENT, launch, makeShare, temporaryFolder } from '../support/commands.js';
import { farMountLack, mountFar } from '../support/far-mount.js';
import { gate, killServer, open, output } from '../support/jobs.js';
import { afterwards, forSuite } from '../support/lifetime.js';
import { needs } from '../support/needs.js';
import { openTerminal } from '../support/terminal.js';

const ROUND_TRIP_MS = 6;

/** Notes the name of each file that the client opens. */
const NOTE_OPENS = `
  const fs = require('node:fs/promises');
  const { open } = fs;
  fs.open = (path, ...rest) => {
    require('node:fs').appendFileSync(process.env.OPENED, require('node:path').basename(String(path)) + '\\n');
    return open(path, ...rest);
  };
  require('node:module').syncBuiltinESMExports();`;

/** A served share, with `launchFar` for a client that reaches it through `mount`. */
async function serveFar() {
  const share = makeShare();
  const mount = join(temporaryFolder(), 'share');
  mkdirSync(mount);
  const server = await share.startServer();
  afterwards(await mountFar(share.dir, mount, ROUND_TRIP_MS));
  const launchFar = (args, { env, ...options } = {}) =>
    launch(CLIENT, [mount, ...args], { cwd: share.clientHome, env: { ...share.clientEnv, ...env }, ...options });
  return { ...share, server, mount, launchFar };
}

describe('on a far share', () => {
  if (!needs(farMountLack())) return;
  const share = forSuite(serveFar);

  async function runNotingOpens(line) {
    const [preload, opened] = ['note-opens.cjs', 'opened'].map((name) => join(share.base, name));
    writeFileSync(preload, NOTE_OPENS);
    writeFileSync(opened, '');
    const env = { NODE_OPTIONS: `--require ${preload}`, OPENED: opened };
    const result = await share.launchFar(['--', line], { input: '', env }).done;
    return { ...result, openedLog: readFileSync(opened, 'utf8').includes('output.0\n') };
  }

  test("a short command's output and status arrive without its log being opened, and its session is removed", async () => {
    const result = await runNotingOpens('echo out; echo err >&2; cat; exit 3');
    expect(result).toMatchObject({ status: 3, stdout: 'out\n', stderr: 'err\n', openedLog: false });
    await expect.poll(() => readdirSync(join(share.dir, '.fake-cmd/sessions'))).toEqual([]);
  });

  test.for([
    ['just over the limit', 66_000, 'cat data'],
    ['a little, and then several chunks', 3_000_000, 'head -c 9 data; sleep 0.1; tail -c +10 data'],
    ['tiny pieces', 150_000, 'dd if=data bs=7 status=none'],
  ])('longer output goes on in the log, exactly: %s', async ([, size, line]) => {
    const data = randomBytes(size);
    writeFileSync(join(share.work, 'data'), data);
    const { status, bytes, openedLog } = await runNotingOpens(line);
    expect([status, bytes.length, bytes.equals(data), openedLog]).toEqual([0, size, true, true]);
  });

  test("a line at the prompt has its output in the job's log too", async () => {
    const terminal = openTerminal(CLIENT, [share.mount], { env: share.clientEnv });
    expect(await terminal.run('echo kept; exit 4')).toEqual(['kept', '[exit 4]']);
    const [, job] = /job (\w+) of session \S+ echo kept/.exec(share.server.stdout());
    expect(await output(share, 'job', 'logs', job)).toBe('kept\r\n');
  });

  test('nothing is lost or shown twice when the session breaks in mid-command', async () => {
    await expect.poll(() => readdirSync(join(share.dir, '.fake-cmd/sessions'))).toEqual([]);
    const client = share.launchFar(['--', `echo one; ${gate('a')}; echo two; ${gate('b')}; echo three; exit 5`]);
    await expect.poll(client.stdout).toBe('one\n');
    client.child.kill('SIGSTOP');
    const [id] = readdirSync(join(share.dir, '.fake-cmd/sessions'));
    const reply = [`spare-${id}`, `sessions/${id}`]
      .map((name) => join(share.dir, '.fake-cmd', name, 'reply.0'))
      .find(existsSync);
    const before = readFileSync(reply);
    open(share, 'a');
    // The client never gets the inline copy of the second line.
    await expect.poll(() => readFileSync(reply).equals(before)).toBe(false);
    writeFileSync(reply, before, { flag: 'r+' });
    // Through the mount, which would otherwise remember the folder for 20 s.
    rmSync(join(share.mount, '.fake-cmd/sessions', id), { recursive: true });
    client.child.kill('SIGCONT');
    await expect.poll(client.stdout).toBe('one\ntwo\n');
    open(share, 'b');
    expect(await client.done).toMatchObject({ status: 5, stdout: 'one\ntwo\nthree\n' });
  });

  test('a request that is refused before `hello` is answered gets its own message', async () => {
    const result = await share.launchFar(['--profile', 'absent', '--', 'true'], { input: '' }).done;
    expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining('absent') });
  });

  describe('a spare session', () => {
    const root = () => join(share.dir, '.fake-cmd');
    const spares = () => readdirSync(root()).filter((name) => name.startsWith('spare-'));
    const offered = (served = share) => JSON.parse(readFileSync(join(served.dir, '.fake-cmd/heartbeat'), 'utf8')).spare;
    async function awaitSpare(served = share) {
      await served.launchFar(['--', 'true'], { input: '' }).done;
      return vi.waitUntil(() => offered(served), 30_000);
    }

    test('serves one of several clients that come at once, and is removed and replaced', async () => {
      const spare = await awaitSpare();
      const words = ['a', 'b', 'c'];
      const results = await Promise.all(words.map((word) => share.launchFar(['--', 'cat'], { input: word }).done));
      expect(results).toMatchObject(words.map((stdout) => ({ status: 0, stdout, stderr: '' })));
      expect(share.server.stdout().match(new RegExp(`opened +session ${spare}`, 'g'))).toHaveLength(1);
      await expect.poll(spares).not.toContain(`spare-${spare}`);
      expect(await vi.waitUntil(() => offered(), 30_000)).not.toBe(spare);
    });

    test('that was claimed by a client that died is passed over, and then withdrawn', async () => {
      const spare = await awaitSpare();
      mkdirSync(join(root(), 'sessions', spare));
      const result = await share.launchFar(['--', 'echo in'], { input: '' }).done;
      expect(result).toMatchObject({ status: 0, stdout: 'in\n', stderr: '' });
      await expect.poll(offered).not.toBe(spare);
    });

    test('is removed by its server, or else by the next', async () => {
      const own = await serveFar();
      const left = () => readdirSync(join(own.dir, '.fake-cmd')).filter((name) => name.startsWith('spare-'));
      const spare = await awaitSpare(own);
      await killServer(own.server);
      expect(left()).toEqual([`spare-${spare}`]);
      const server = await own.startServer();
      await expect.poll(left).toEqual([]);
      await awaitSpare(own);
      server.child.kill();
      await server.done;
      expect(left()).toEqual([]);
    });
  });

  test('a command is lost with its server, and its output is shown once', async () => {
    const own = await serveFar();
    const client = own.launchFar(['--', `echo one; ${gate('never')}`]);
    await expect.poll(client.stdout).toBe('one\n');
    await killServer(own.server);
    await own.startServer();
    expect(await client.done).toMatchObject({ status: 255, stdout: 'one\n', stderr: expect.stringContaining('lost') });
  });

  test("a key that is not authorized is told so, and the command behind its `hello` doesn't run", async () => {
    const own = await serveFar();
    const other = (await output(makeShare(), 'key')).trim();
    expect((await own.launchServer(['authorize', other, '--name', 'other']).done).status).toBe(0);
    await expect.poll(own.server.stdout).toMatch('authorize other');
    const result = await own.launchFar(['--', 'touch ran'], { input: '' }).done;
    expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining('not authorized') });
    expect(own.server.stdout()).not.toMatch('touch ran');
  });

  test.for([
    ['overlap while traffic is likely', 0, true],
    ['go one at a time when idle', 1000, false],
  ])('polls %s, and see a write', async ([name, idleMs, overlap]) => {
    const path = join(share.dir, name);
    writeFileSync(path, Buffer.alloc(PAGE));
    const folder = await Folder.open(share.mount);
    const file = new PolledFile(folder, name, undefined, () => idleMs);
    onTestFinished(() => file.close().then(() => folder.close()));
    const { read } = FileReader.prototype;
    let [underWay, most] = [0, 0];
    const spy = vi.spyOn(FileReader.prototype, 'read').mockImplementation(function (...args) {
      most = Math.max(most, ++underWay);
      return read.apply(this, args).finally(() => underWay--);
    });
    onTestFinished(() => spy.mockRestore());
    const firstByte = () => file.read(0, PAGE, (page) => page[0]);
    for (let count = 0; count < 30; count++) expect(await firstByte()).toBe(0);
    writeFileSync(path, 'x', { flag: 'r+' });
    await expect.poll(firstByte).toBe(0x78);
    expect(most > 1).toBe(overlap);
  });
});
