// What users stored with the release opens whole with today's commands.
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeShare, temporaryFolder } from '../support/commands.js';
import { filesUnder } from '../support/folders.js';
import { gate, isRunning, json, keeperOf, open, output, startJob, stateOf } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs } from '../support/needs.js';
import { buildRelease, RELEASES, releaseLack, shareToUpgrade, TODAY } from '../support/release.js';
import { KEY, openTerminal, PROMPT } from '../support/terminal.js';

const MiB = 2 ** 20;

async function manage(share, ...args) {
  const { status, stdout, stderr } = await share.launchServer(args).done;
  expect(status, stderr).toBe(0);
  return stdout;
}

const jsonLines = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

describe.for(RELEASES)('what $version stored', (released) => {
  if (!needs(releaseLack(released))) return;
  const release = forSuite(() => buildRelease(released));

  async function serveRelease(args) {
    const share = shareToUpgrade(release);
    await share.startServer(args);
    expect(await json(share, 'ls-server-version')).toEqual({ version: released.version });
    return share;
  }

  async function stopAndUpgrade(share) {
    await manage(share, 'stop', '--keep-jobs');
    share.upgrade();
    expect(await json(share, 'ls-client-version')).not.toEqual({ version: released.version });
  }

  test('finished, running, queued and scheduled jobs', async () => {
    const share = await serveRelease(['--max_cmds', '2']);
    const finished = await startJob(share, 'seq 200000; echo wrong >&2; exit 3', '--name', 'first');
    expect((await share.client(['job', 'wait', finished])).status).toBe(3);
    const before = await json(share, 'job', 'status', finished);
    const printed = await share.client(['job', 'logs', finished]);
    const running = await startJob(share, `echo before; ${gate('go')}; echo after; exit 4`);
    const toStop = await startJob(share, `echo up; ${gate('never')}`);
    for (const job of [running, toStop]) await expect.poll(() => output(share, 'job', 'logs', job)).not.toBe('');
    const start = ['job', 'start', '--secret', 'TOKEN', '--env', 'A=b', '--', 'echo $TOKEN $A | tee -a ran'];
    const queued = (await share.client(start, { env: { TOKEN: 'hush' } })).stdout.trim();
    const scheduled = await json(share, 'job', 'status', await startJob(share, 'true', '--at', '+2h'));
    expect(await stateOf(share, queued)).toBe('queued');

    await stopAndUpgrade(share);
    const sameOutput = { status: 0, stdout: printed.stdout, stderr: expect.stringContaining('wrong\n') };
    expect(await share.client(['job', 'logs', 'first']), 'with no server').toMatchObject(sameOutput);
    const server = await share.startServer(['--max_cmds', '2']);

    expect(await json(share, 'job', 'status', 'first')).toMatchObject(before);
    expect(await share.client(['job', 'logs', finished])).toMatchObject(sameOutput);
    expect(await json(share, 'job', 'status', scheduled.id)).toMatchObject(scheduled);
    await expect.poll(server.stdout).toContain(`adopted   job ${running}`);
    expect(await json(share, 'job', 'stop', toStop)).toMatchObject([{ status: 143 }]);
    open(share, 'go');
    expect(await output(share, 'job', 'logs', '-f', running)).toBe('before\nafter\n');
    expect((await share.client(['job', 'wait', running])).status).toBe(4);
    expect(await output(share, 'job', 'logs', '-f', queued)).toBe('hush b\n');
    expect(readFileSync(join(share.work, 'ran'), 'utf8')).toBe('hush b\n');
    await expect.poll(() => [running, toStop, queued].filter(keeperOf)).toEqual([]);
  });

  test("a server whose package is replaced under it runs a job with today's keeper", async () => {
    const root = temporaryFolder();
    cpSync(release.root, root, { recursive: true });
    const share = makeShare({ server: join(root, 'bin/fake-cmd-server') });
    await share.startServer();
    cpSync(join(TODAY.root, 'dist/keeper.js'), join(root, 'dist/keeper.js'));
    const job = await startJob(share, `${gate('go')}; exit 3`);
    await expect.poll(() => keeperOf(job)).toBeDefined();
    const keeper = keeperOf(job);
    open(share, 'go');
    expect((await share.client(['job', 'wait', job])).status).toBe(3);
    await expect.poll(() => isRunning(keeper)).toBe(false);
  });

  test('a workflow that is half done, with its uploads and its volume', async () => {
    const share = await serveRelease();
    writeFileSync(join(share.clientHome, 'data.txt'), 'uploaded\n');
    writeFileSync(
      join(share.clientHome, 'flow.yaml'),
      `jobs:
  one: { command: 'echo kept >volumes/v/note', volumes: [v] }
  two: { command: 'echo up; ${gate(join(share.work, 'go'))}', requires: [one] }
  three: { command: 'cat data.txt volumes/v/note', volumes: [v], uploads: { files: [data.txt] }, requires: [two] }
`,
    );
    const { id } = await json(share, 'workflow', 'run', '--detach', 'flow.yaml');
    const status = () => json(share, 'workflow', 'status', id);
    const states = async () => (await status()).jobs.map(({ state }) => state);
    await expect.poll(states).toEqual(['completed', 'running', 'waiting']);
    const before = await status();

    await stopAndUpgrade(share);
    await share.startServer();
    await expect.poll(status).toMatchObject(before);
    open(share, 'go');
    await expect.poll(states).toEqual(['completed', 'completed', 'completed']);
    expect(await output(share, 'job', 'logs', (await status()).jobs[2].job)).toBe('uploaded\nkept\n');
  });

  test('keys, pins and the audit log', async () => {
    const share = shareToUpgrade(release);
    const { key } = await json(share, 'key');
    await manage(share, 'authorize', key, '--name', 'laptop', '--role', 'admin');
    await share.startServer();
    expect(await share.client(['--', 'echo audited'])).toMatchObject({ stderr: expect.stringContaining('pinned') });
    const keys = await manage(share, 'authorize');

    await manage(share, 'stop');
    const events = jsonLines(await manage(share, 'audit', '--json'));
    expect(JSON.stringify(events)).toContain('echo audited');
    share.upgrade();
    await share.startServer();
    expect(await json(share, 'key')).toEqual({ key });
    expect(await manage(share, 'authorize')).toBe(keys);
    expect(await share.client(['--', 'echo in'])).toMatchObject({ status: 0, stdout: 'in\n', stderr: '' });
    const eventsNow = jsonLines(await manage(share, 'audit', '--json'));
    expect(eventsNow.slice(0, events.length)).toEqual(events);
    expect(eventsNow.length).toBeGreaterThan(events.length);

    // The pin still binds: a server with another key is refused.
    await manage(share, 'stop');
    rmSync(filesUnder(share.serverHome).find(({ path }) => path.endsWith('/identity.json')).path);
    await share.startServer();
    expect(await share.client(['--', 'true'])).toMatchObject({ status: 255, stderr: expect.stringMatching('posing') });
  });

  test('a config file', async () => {
    const share = shareToUpgrade(release);
    const config = join(share.base, 'config.yaml');
    writeFileSync(
      config,
      'version: 1\nmax_cmds: 3\nlimits: { memory: 1g }\nprofile: mine\nprofiles:\n  mine: { environment: { A: 3.10 } }\n',
    );
    await share.startServer(['--config', config]);
    expect(await output(share, '--', 'echo $A')).toBe('3.10\n');
    await stopAndUpgrade(share);
    await share.startServer(['--config', config]);
    expect(await output(share, '--', 'echo $A')).toBe('3.10\n');
  });

  test('the history', async () => {
    const share = await serveRelease();
    const prompt = () => openTerminal(share.clientCommand, [share.dir], { env: share.clientEnv });
    const first = prompt();
    expect(await first.run('echo é remembered')).toEqual(['é remembered']);
    first.type(KEY.ctrl('d'));
    expect(await first.exited).toBe(0);

    share.upgrade();
    const second = prompt();
    await second.waitForPrompt();
    second.type(KEY.up);
    await second.waitForLastLine(`${PROMPT} echo é remembered`);
  });

  test.for(['put', 'get'])('a partial %s', async (direction) => {
    const share = await serveRelease();
    const [from, to] = direction === 'put' ? [share.clientHome, share.work] : [share.work, share.clientHome];
    const content = Buffer.alloc(150 * MiB, randomBytes(4099));
    writeFileSync(join(from, 'big'), content);
    const part = () => filesUnder(to).find(({ size }) => size > 2 * MiB);
    const first = share.launchClient([direction, 'big', '.']);
    await expect.poll(part, { interval: 2 }).toBeDefined();
    first.child.kill('SIGINT');
    expect((await first.done).status).toBe(130);
    await expect.poll(() => json(share, 'ls-cmd')).toEqual([]);
    expect(existsSync(join(to, 'big'))).toBe(false);
    const { size } = part();

    await stopAndUpgrade(share);
    await share.startServer();
    expect(await json(share, direction, 'big', '.')).toMatchObject({ files: 1, resumedBytes: size });
    expect(readFileSync(join(to, 'big')).equals(content)).toBe(true);
    expect(readdirSync(to).filter((name) => name.startsWith('.fake-cmd'))).toEqual([]);
  });
});
