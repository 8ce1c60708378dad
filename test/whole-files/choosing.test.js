import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Folder } from '../../src/protocol/share/folder.js';
import { movesWholeFiles } from '../../src/protocol/share/whole-files.js';
import { CLIENT, launch, makeShare, serve, SERVER, temporaryFolder } from '../support/commands.js';
import { output, startJob } from '../support/jobs.js';
import { afterwards } from '../support/lifetime.js';
import { needsPrograms } from '../support/needs.js';
import { makeCopies, serveCopies } from './synchroniser.js';

const client = (share, dir, ...args) => launch(CLIENT, [dir, ...args], { env: share.clientEnv, input: '' }).done;
const server = (share, dir, ...args) => launch(SERVER, [dir, ...args], { env: share.serverEnv, cwd: share.work });

/** One more `rclone mount` of the share's folder. */
async function rcloneMount(context, share, ...options) {
  needsPrograms(context, 'rclone', 'fusermount');
  const point = temporaryFolder();
  const rclone = launch('rclone', ['mount', share.dir, point, ...options], {
    env: { ...share.clientEnv, HOME: temporaryFolder() },
  });
  afterwards(() => spawnSync('fusermount', ['-uz', point]));
  const mounted = () => readFileSync('/proc/self/mounts', 'utf8').includes(point);
  await expect.poll(() => mounted() || rclone.child.exitCode !== null).toBe(true);
  if (!mounted()) context.skip(`this user can't mount with FUSE: ${rclone.stderr()}`);
  return point;
}

test("a mount that can't write in place is served by whole files, once it is clear who may connect", async (context) => {
  const share = makeShare();
  const [a, b] = await Promise.all([rcloneMount(context, share), rcloneMount(context, share)]);
  const [open, inPlace] = await Promise.all([server(share, a).done, server(share, a, '--transport', 'in-place').done]);
  expect(open).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/object-store mount[^]*authorize KEY[^]*--trust-folder/),
  });
  expect(inPlace).toMatchObject({ status: 1, stderr: expect.stringContaining("can't write to a file in place") });
  const serving = server(share, a, '--trust-folder');
  await expect.poll(serving.stdout).toContain('(fuse.rclone, by whole files)');
  expect(await client(share, b, '--', 'echo hi')).toMatchObject({ status: 0, stdout: 'hi\n' });
  expect(await server(share, a, 'status').done).toMatchObject({ status: 0 });
  expect(await server(share, a, 'stop').done).toMatchObject({ status: 0, stdout: 'stopped\n' });
});

test('a caching object-store mount serves its own clients in place and those of another by files, and doctor says what is slow', async (context) => {
  const share = makeShare();
  const [a, b] = await Promise.all(
    [1, 2].map(() => rcloneMount(context, share, '--vfs-cache-mode', 'full', '--vfs-write-back', '100ms')),
  );
  const serving = server(share, a, '--trust-folder');
  await expect.poll(serving.stdout).toContain('in place and by whole files');
  for (const [dir, isByFiles] of [
    [a, false],
    [b, true],
  ]) {
    expect(await client(share, dir, '--wait', '30', '--', 'echo hi')).toMatchObject({ status: 0, stdout: 'hi\n' });
    const { stdout } = await client(share, dir, 'doctor');
    expect([/round trip.*by whole files/.test(stdout), stdout]).toEqual([
      isByFiles,
      expect.stringContaining('--vfs-write-back 0s'),
    ]);
  }
});

test('a synchronised folder works on one machine with no key, and its heartbeat rests while nobody needs it', async () => {
  const share = makeShare();
  mkdirSync(join(share.base, '.stfolder'));
  const cause = `${share.dir} is in ${share.base}, which Syncthing synchronises`;
  expect((await share.startServer()).stdout()).toContain(`WARNING   ${cause}`);
  const beat = () => JSON.parse(readFileSync(join(share.dir, '.fake-cmd/heartbeat'), 'utf8')).beat;
  expect(await share.client(['--', 'sleep 4; echo hi'])).toMatchObject({ status: 0, stdout: 'hi\n', stderr: '' });
  await expect.poll(async () => beat() === (await sleep(2500).then(beat))).toBe(true);
  expect(await share.launchServer(['status']).done).toMatchObject({ status: 0 });
  expect((await share.launchServer().done).stderr).toContain('a server already holds');
  const doctor = await share.client(['doctor', '--json']);
  expect(doctor.status).toBe(0);
  expect(JSON.parse(doctor.stdout)[0]).toMatchObject({
    verdict: 'warning',
    advice: expect.stringContaining('fsWatcherDelayS'),
  });
});

test('the first attempt from another copy prints the command that lets it in', async () => {
  const share = makeCopies();
  await share.startServer();
  const refusal = async () => (await share.client(['--', 'touch ran'])).stderr;
  await expect.poll(refusal).toContain('this client needs a key');
  const [, words] = /fake-cmd-server DIR (authorize .*)/.exec(await refusal());
  expect(readdirSync(share.work)).toEqual([]);
  expect((await share.launchServer(words.split(' ')).done).status).toBe(0);
  await expect.poll(async () => (await share.client(['--', 'echo hi'])).stdout).toBe('hi\n');
  const stranger = await share.client(['--', 'true'], { env: { HOME: temporaryFolder() } });
  expect(stranger).toMatchObject({ status: 125, stderr: expect.stringContaining('not authorized') });
});

test('a server that admits only its owner refuses whole files, whatever its announcement is made to say', async () => {
  const share = await serve();
  const folder = join(share.dir, '.fake-cmd/files/servers');
  const file = join(folder, readdirSync(folder)[0]);
  writeFileSync(file, readFileSync(file, 'utf8').replace('"owner"', '"folder"'));
  const refused = await share.client(['--transport', 'files', '--', 'touch ran']);
  expect([refused.status, refused.stderr, readdirSync(share.work)]).toEqual([
    125,
    expect.stringContaining('needs a key'),
    [],
  ]);
});

test('a folder that an unknown program copies is known by its server having another copy', async () => {
  const share = await serveCopies([], { marked: false });
  expect(await output(share, 'doctor')).toMatch(/round trip.*by whole files/);
});

test("one server answers both ways, and each client reads the other's jobs", async () => {
  const share = await serve(['--trust-folder']);
  const [inPlace, byFiles] = ['in-place', 'files'].map((way) => ({
    client: (args) => share.client(['--transport', way, ...args]),
  }));
  const jobs = [await startJob(inPlace, 'seq 3'), await startJob(byFiles, 'seq 3')];
  await output(share, 'job', 'wait', ...jobs);
  expect(jobs.map((job) => existsSync(join(share.dir, '.fake-cmd/jobs', job)))).toEqual([true, false]);
  for (const side of [inPlace, byFiles])
    for (const job of jobs) expect(await output(side, 'job', 'logs', '--tail', '2', job)).toBe('2\n3\n');

  const lockedOut = await byFiles.client(['server_restart', '--yes', '--transport', 'in-place']);
  expect(lockedOut).toMatchObject({ status: 125, stderr: expect.stringContaining('locked out') });
  await output(share, 'server_restart', '--yes', '--transport', 'files');
  for (const job of jobs) expect(await output(share, 'job', 'logs', job)).toBe('1\n2\n3\n');
});

test.for([
  ['files', 'in-place'],
  ['files', 'auto'],
  ['auto', 'files'],
  ['in-place', 'files'],
  ['files', 'files'],
])('a server with --transport %s keeps out one with %s', async ([first, second]) => {
  const share = await serve(['--trust-folder', '--transport', first]);
  const refused = await share.launchServer(['--trust-folder', '--transport', second]).done;
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('a server already holds') });
  expect(await output(share, '--', 'echo hi')).toBe('hi\n');
});

test('a way that one side rules out is named', async () => {
  const share = await serve(['--trust-folder', '--transport', 'in-place']);
  expect(await share.client(['--transport', 'files', '--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('--transport in-place'),
  });
  expect(await share.client(['--transport', 'post', '--', 'true'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('in-place'),
  });
  expect(await share.launchServer(['--transport', 'file']).done).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('files'),
  });
});

test('a client whose server is silent in place names the other way', async () => {
  const share = await serve(['--trust-folder']);
  share.server.child.kill('SIGSTOP');
  expect(await share.client(['--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('try --transport files'),
  });
});

test.each([
  ['top', '.dropbox', 'Dropbox'],
  ['top', '.dropbox.cache/', 'Dropbox'],
  ['top', '.sync_0a1b2c3d4e5f.db', 'Nextcloud or ownCloud'],
  ['top', '.tmp.driveupload/', 'Google Drive'],
  ['OneDrive - Lab', 'notes', 'OneDrive'],
  ['home', '.dropbox/', undefined],
  ['Dropbox-clone', 'notes', undefined],
])('a folder in %s, beside %s, is synchronised by %s', async (name, entry, program) => {
  const top = join(temporaryFolder(), name);
  mkdirSync(join(top, 'a/share'), { recursive: true });
  if (entry.endsWith('/')) mkdirSync(join(top, entry));
  else writeFileSync(join(top, entry), '');
  const folder = await Folder.open(join(top, 'a/share'));
  const found = await movesWholeFiles(folder).finally(() => folder.close());
  expect(found && /which (?:by its name )?(.*) synchronises/.exec(found.description)[1]).toBe(program);
});

test("the server's doctor names the filesystem and the way of reading, measures, and leaves nothing", async () => {
  const share = makeShare();
  const report = JSON.parse((await server(share, share.dir, 'doctor', '--json').done).stdout);
  expect(report.share).toMatchObject(['filesystem', 'reading', 'speed'].map((name) => ({ name, works: true })));
  expect(Object.keys(report.speed)).toEqual(['roundTripMs', 'writeBytesPerSecond', 'readBytesPerSecond']);
  expect(report.speed.readBytesPerSecond).toBeGreaterThan(0);
  expect(readdirSync(share.dir)).toEqual([]);
});
