import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/commands.js';
import { gate, killServer, open, output } from '../support/jobs.js';
import { clientTerminal, workFile } from '../support/terminal.js';
import { makeCopies, serveCopies } from './synchroniser.js';

const segmentsIn = (dir) =>
  readdirSync(join(dir, '.fake-cmd/files'), { recursive: true }).filter((path) => /\.\d+\.\d+$/.test(path));
const announcements = (dir) =>
  readdirSync(join(dir, '.fake-cmd/files/servers')).flatMap((name) =>
    name.startsWith('.') ? [] : JSON.parse(readFileSync(join(dir, '.fake-cmd/files/servers', name), 'utf8')),
  );
/** A file that comes back for a client that has left stays until a sweep, so only a server's inbox empties. */
const waitingForServer = (dir) => segmentsIn(dir).filter((path) => path.startsWith(`to-${announcements(dir)[0].id}`));
const isSegment = ({ path }) => /\.\d+\.\d+$/.test(path);

test('no version of any file has a command or its output, and none of them is a log', async () => {
  const share = await serveCopies();
  const secret = randomBytes(12).toString('hex');
  expect(await output(share, '--', `echo ${secret}`)).toBe(`${secret}\n`);
  await output(share, 'job', 'wait', (await output(share, 'job', 'start', '--', `echo ${secret}`)).trim());
  const { history } = share.synchroniser;
  expect(history.filter(isSegment).length).toBeGreaterThan(8);
  expect(history.filter(({ path, data }) => data.includes(secret) || path.includes('/jobs/'))).toEqual([]);
});

test('old files that are brought back run nothing and are removed, also by the next server', async () => {
  const share = await serveCopies();
  await output(share, '--', 'echo ran >>runs');
  await expect.poll(() => waitingForServer(share.dir)).toEqual([]);
  const [{ id: first }] = announcements(share.far.dir);
  const old = share.synchroniser.history.filter(
    (version) => isSegment(version) && version.path.includes(`to-${first}`),
  );
  old.forEach(share.synchroniser.restore);
  await output(share, '--', 'true');
  await expect.poll(() => waitingForServer(share.far.dir)).toEqual([]);

  await killServer(share.server);
  await share.startServer(['--trust-folder']);
  const [{ id: second }] = announcements(share.far.dir);
  for (const version of old) share.synchroniser.restore({ ...version, path: version.path.replace(first, second) });
  await expect.poll(() => waitingForServer(share.far.dir)).toEqual([]);
  expect([await output(share, '--wait', '30', '--', 'cat runs'), workFile(share, 'runs')]).toEqual(['ran\n', 'ran\n']);
});

test('what a killed client has left is removed by the next server', async () => {
  const share = await serveCopies();
  const client = share.launchClient(['--', `echo a; ${gate('go')}; echo b`], { input: '' });
  await expect.poll(client.stdout).toBe('a\n');
  client.child.kill('SIGKILL');
  await client.done;
  share.server.child.kill();
  await share.server.done;
  share.synchroniser.paused = true;
  const inboxes = () => readdirSync(join(share.far.dir, '.fake-cmd/files')).filter((name) => name.startsWith('to-'));
  expect(inboxes()).not.toEqual([]);
  await share.startServer(['--trust-folder']);
  await expect.poll(inboxes).toEqual([`to-${announcements(share.far.dir)[0].id}`]);
});

test('a dropped script that is brought back is passed over, and one that is dropped again runs', async () => {
  const share = await serveCopies(['--drop']);
  const version = { path: 'drop/a.sh', data: Buffer.from('echo ran >>runs'), mtime: new Date(2020, 1) };
  const has = (name) => () => existsSync(join(share.dir, 'drop', name));
  share.synchroniser.restore(version);
  await expect.poll(has('a.exit')).toBe(true);
  await killServer(share.server);
  const server = await share.startServer(['--trust-folder', '--drop']);
  share.synchroniser.restore(version);
  await expect.poll(server.stdout).toContain('a.sh has run already');
  share.synchroniser.restore({ ...version, mtime: new Date() });
  await expect.poll(has('a.2.exit')).toBe(true);
  expect(workFile(share, 'runs')).toBe('ran\nran\n');
});

test('a line that is typed while the server is away runs once, on the next', async () => {
  const share = await serveCopies();
  const terminal = clientTerminal(share);
  await terminal.run('x=kept');
  await killServer(share.server);
  terminal.type('echo $x >>runs; echo "sa"id\r');
  await share.startServer(['--trust-folder']);
  await terminal.waitFor('said');
  expect(workFile(share, 'runs')).toMatch(/^(kept)?\n$/);
});

test('a pipe outlasts an hour in which nothing is carried, and a longer absence is reported', async () => {
  const SKIPPED_TIME = join(temporaryFolder(), 'skipped');
  const skipTo = (minutes) => writeFileSync(SKIPPED_TIME, String(minutes * 60_000));
  skipTo(0);
  const env = { SKIPPED_TIME, NODE_OPTIONS: `--import ${new URL('quick-clock.mjs', import.meta.url)}` };
  const share = await serveCopies([], { serverOptions: { env } });
  const sessions = async () => JSON.parse((await share.far.client(['ls-session', '--json'])).stdout).length;
  async function cutOff(name, minutes) {
    const client = share.launchClient(['--', `echo a; ${gate(name)}; echo b`], { input: '' });
    await expect.poll(client.stdout).toBe('a\n');
    await expect.poll(() => waitingForServer(share.dir)).toEqual([]);
    share.synchroniser.paused = true;
    skipTo(minutes);
    // Only the asking client is left once the other counts as away.
    await expect.poll(sessions).toBe(1);
    open(share, name);
    share.synchroniser.paused = false;
    return client.done;
  }
  expect(await cutOff('first', 61)).toMatchObject({ status: 0, stdout: 'a\nb\n' });
  const late = await cutOff('second', 200);
  expect([late.status, late.stdout]).toEqual([255, 'a\n']);
});

test('a second server is refused while the first is alive', async () => {
  const share = await serveCopies();
  const second = await share.near.launchServer(['--trust-folder']).done;
  expect(second).toMatchObject({ status: 1, stderr: expect.stringContaining('a server already holds') });
  await output(share, '--wait', '30', '--', 'touch here');
  expect([readdirSync(share.work), readdirSync(share.near.work)]).toEqual([['here'], []]);
});

test('of two servers that start apart, one stops once they meet', async () => {
  const share = makeCopies();
  share.synchroniser.paused = true;
  const servers = await Promise.all([share.far, share.near].map((side) => side.startServer(['--trust-folder'])));
  share.synchroniser.paused = false;
  const loser = await Promise.race(servers.map(async (server) => (await server.done, server)));
  expect(await loser.done).toMatchObject({ status: 1, stderr: expect.stringMatching(/another server .* has taken/) });
  await output(share, '--wait', '30', '--transport', 'files', '--', 'touch here');
  const ran = [share.far, share.near].map(({ work }) => readdirSync(work).length);
  expect(ran).toEqual(servers.map((server) => Number(server !== loser)));
});

test('a line is not sent again to a server that has the key of the last, but not its records', async () => {
  const share = await serveCopies();
  const clone = temporaryFolder();
  cpSync(share.serverHome, clone, { recursive: true });
  await killServer(share.server);
  const second = await share.startServer(['--trust-folder']);
  await output(share, '--wait', '30', '--', 'true');
  const terminal = clientTerminal(share);
  await terminal.run('true');
  await killServer(second);
  terminal.type('touch ran\r');
  await share.startServer(['--trust-folder'], { env: { HOME: clone } });
  await terminal.waitFor('does not know which commands');
  expect([await terminal.exited, workFile(share, 'ran')]).toEqual([255, undefined]);
});

test('input that its command has yet to read waits on the server, and not in the folder', async () => {
  const share = await serveCopies();
  const input = randomBytes(30 * 2 ** 20);
  const client = share.launchClient(['--', `echo a; ${gate('go')}; cat >copy`], { input });
  await expect
    .poll(() => share.synchroniser.history.reduce((sum, { data }) => sum + data.length, 0))
    .toBeGreaterThan(input.length);
  await expect.poll(() => waitingForServer(share.far.dir)).toEqual([]);
  open(share, 'go');
  expect((await client.done).status).toBe(0);
  expect(readFileSync(join(share.work, 'copy')).equals(input)).toBe(true);
});

test("a server that is stopped tells a running command's client how it ended", async () => {
  const share = await serveCopies();
  const client = share.launchClient(['--', 'trap "echo bye; exit 9" TERM; echo a; sleep 100 & wait'], { input: '' });
  await expect.poll(client.stdout).toBe('a\n');
  share.server.child.kill();
  expect(await client.done).toMatchObject({ status: 9, stdout: 'a\nbye\n' });
});
