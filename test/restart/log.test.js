import { appendFileSync, mkdirSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LOG_WINDOW_BYTES } from '../../src/protocol/messages/server-requests.js';
import { logPath, readLog } from '../../src/server/state/server-log.js';
import { launch, makeShare, ROOT, serve, temporaryFolder } from '../support/commands.js';
import { killServer, output } from '../support/jobs.js';
import { refused } from '../support/users.js';
import { restart, restarted } from './support.js';

function logOf({ serverHome }) {
  const servers = join(serverHome, '.local/state/fake-cmd/servers');
  return logPath(join(servers, readdirSync(servers)[0]));
}

test('--follow shows each line once, across a restart and a crash', async () => {
  const share = await serve();
  const follower = share.launchClient(['server_log', '--follow']);
  await expect.poll(follower.stdout).toContain(' ready ');
  await output(share, '--', 'echo one');
  await restarted(share);
  await output(share, '--', 'echo two');
  await expect.poll(follower.stdout).toContain('echo two');
  share.server.child.kill('SIGUSR2');
  await share.server.done;
  const next = await share.startServer();
  await output(share, '--', 'echo three');
  await expect.poll(follower.stdout).toContain('echo three');
  await killServer(next);
  await share.startServer();
  await output(share, '--', 'echo four');
  await expect.poll(follower.stdout).toContain('echo four');
  expect((await output(share, 'server_log')).startsWith(follower.stdout().split('echo four')[0])).toBe(true);
  expect(follower.stdout().startsWith(share.server.stdout())).toBe(true);
  follower.child.kill('SIGINT');
  expect((await follower.done).status).toBe(130);
});

test('it shows whole lines up to its bound, and no control character', async () => {
  const share = await serve();
  await output(share, '--', 'true "\x1b[2J é\nforged"');
  await expect.poll(() => output(share, 'server_log')).toContain('true "\\u001b[2J é\\nforged');
  appendFileSync(logOf(share), `${'a line of é\n'.repeat(50_000)}raw \x1b[2J\n`);
  const { stdout, stderr } = await share.client(['server_log']);
  expect([stdout.split('\n')[0], stderr]).toEqual(['a line of é', expect.stringContaining('the newest 256 KiB')]);
  expect(stdout).toContain('raw \\u001b[2J\n');
  expect(Math.abs(Buffer.byteLength(stdout) - LOG_WINDOW_BYTES)).toBeLessThan(20);
  expect(await share.client(['server_log', '-n', '2'])).toMatchObject({
    stdout: expect.stringMatching(/^(.+\n){2}$/),
    stderr: '',
  });
  expect(await output(share, 'server_log', '-n', '0')).toBe('');
});

test('a cursor misses and repeats nothing, through partial writes and rotations', async () => {
  const base = temporaryFolder();
  let runs = 0;
  const step = fc.oneof(fc.constantFrom('read', 'rotate', 'half'), fc.integer({ min: 1, max: 30_000 }));
  const steps = fc.array(step, { maxLength: 12 }).filter((all) => all.filter((one) => one === 'rotate').length <= 3);
  const property = fc.asyncProperty(steps, async (all) => {
    const state = join(base, String(runs++));
    const path = logPath(state);
    mkdirSync(state);
    writeFileSync(path, '');
    let [written, seen, rotations, { cursor }] = ['', '', 0, await readLog(state)];
    const write = (text) => appendFileSync(path, text) ?? (written += text);
    async function read() {
      const page = await readLog(state, cursor);
      expect(page.skipped).toBe(false);
      ({ cursor } = page);
      seen += page.lines.map((line) => `${line}\n`).join('');
      return page.lines.length;
    }
    for (const one of all) {
      if (one === 'read') await read();
      else if (one === 'half') write('hälf');
      else if (one !== 'rotate') write(`line é ${written.length}\n`.repeat(one));
      else {
        write('last\n');
        for (let age = rotations++; age >= 0; age--) renameSync(age ? `${path}.${age}` : path, `${path}.${age + 1}`);
        writeFileSync(path, '');
      }
    }
    write('end\n');
    while (await read());
    expect(seen === written).toBe(true);
  });
  await fc.assert(property, { seed: 20_270_102, numRuns: 40 });
});

test('a cursor into a file that has gone says that lines are missing', async () => {
  const state = temporaryFolder();
  writeFileSync(logPath(state), 'new\n');
  expect(await readLog(state, { file: '0', offset: 1 })).toMatchObject({ lines: ['new'], skipped: true });
});

test('a server in another program shows its log, and says why it does not restart', async () => {
  const share = makeShare();
  const program = `const { Server } = await import(process.argv[1]); const server = new Server(process.argv[2]);
    process.on('SIGTERM', () => server.stop()); await server.run();`;
  const argv = ['--input-type=module', '-e', program, join(ROOT, 'dist/index.js'), share.dir];
  const server = launch(process.execPath, argv, { cwd: share.work, env: share.serverEnv });
  await expect.poll(server.stdout).toContain(' ready ');
  expect(await restart(share)).toMatchObject(refused('runs inside another program'));
  expect(await output(share, 'server_log')).toContain(' ready ');
});
