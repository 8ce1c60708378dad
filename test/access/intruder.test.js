// Someone who can read and write the folder, with a uid of their own and no key.
import { chmodSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { beforeEach, expect, test } from 'vitest';
import { filesUnder } from '../support/folders.js';
import { json, output, startJob } from '../support/jobs.js';
import { IS_ROOT, NOT_ROOT, makeTeam, refused } from '../support/users.js';

beforeEach(({ skip }) => skip(!IS_ROOT, NOT_ROOT));

async function scene(...options) {
  const team = makeTeam();
  const user = await team.authorized('user', '--role', 'admin');
  const server = await team.owner.startServer(options);
  const sessions = () => readdirSync(join(team.root, 'sessions'));
  return { ...team, user, server, sessions, intruder: team.person('intruder', '000') };
}

/** Shell text that rings for the session `$2` of the folder `$1`. */
const RING = `printf '?%s 0000000000000\\n' $2 | dd of=$1/doorbell conv=notrunc 2>/dev/null`;

test('runs nothing, finds no marker, and cannot have a copied session run again', async () => {
  const { user, intruder, root, owner, sessions, server, dir } = await scene();
  expect(await intruder.client(['--', 'echo intruder >>ran'])).toMatchObject(refused('not authorized'));
  const client = user.launchClient(['--', 'echo user >>ran; echo MARKER-OUT; cat # MARKER-COMMAND']);
  client.child.stdin.write('MARKER-IN\n');
  await expect.poll(client.stdout).toMatch('MARKER-IN');
  await output(user, 'job', 'wait', await startJob(user, 'echo MARKER-JOB', '--name', 'MARKER-NAME'));
  expect(await intruder.shell('grep -rl MARKER "$1"', dir)).toMatchObject({ status: 1, stderr: '' });

  await expect.poll(sessions).toHaveLength(1);
  const copy = 'c'.repeat(16);
  const copying = `mkdir $1/sessions/$2 && cp $1/sessions/$3/command.* $1/sessions/$2 && ${RING}`;
  expect((await intruder.shell(copying, root, copy, sessions()[0])).status).toBe(0);
  await expect.poll(server.stdout).toMatch(`refused   (unknown), session ${copy}`);
  expect(readFileSync(join(owner.home, 'ran'), 'utf8')).toBe('user\n');
});

test('a changed byte of output or exit status is noticed, even where modes protect nothing', async () => {
  const { user, root, server } = await scene();
  const job = await startJob(user, 'echo exact; exit 3');
  await user.client(['job', 'wait', job]);
  server.child.kill();
  await server.done;
  const exit = join(root, 'jobs', job, 'exit.json');
  const record = JSON.parse(readFileSync(exit, 'utf8'));
  writeFileSync(exit, JSON.stringify({ ...record, status: 0, exitCode: 0, state: 'completed' }));
  expect(await json(user, 'job', 'status', job)).toMatchObject({ status: 3, state: 'failed' });

  const chunk = join(root, 'jobs', job, 'output.0');
  const bytes = readFileSync(chunk);
  bytes[16 + 20] ^= 1;
  bytes.writeUInt32LE(crc32(bytes.subarray(16, 16 + bytes.readUInt32LE(0)), crc32(bytes.subarray(0, 12), 0)), 12);
  writeFileSync(chunk, bytes);
  expect(await user.client(['job', 'logs', job])).toMatchObject({
    status: 255,
    stdout: '',
    stderr: expect.stringContaining("not made with this job's key"),
  });
});

test('cannot pass as the server, with a key of its own or by claiming the real one', async () => {
  const { user, intruder, root, server, dir } = await scene();
  await output(user, '--', 'true');
  const { publicKey } = JSON.parse(readFileSync(join(root, 'server.json'), 'utf8'));
  server.child.kill();
  await server.done;
  chmodSync(dir, 0o777);
  expect((await intruder.shell('mv $1/.fake-cmd $1/away', dir)).status).toBe(0);
  const impostor = await intruder.startServer(['--trust-folder']);
  expect(await user.client(['--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('posing as the server'),
  });
  const file = join(root, 'server.json');
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), publicKey }).padEnd(4096), {
    flag: 'r+',
  });
  expect(await user.client(['--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('something other than the server'),
  });
  expect(impostor.stdout()).not.toMatch(/ (opened|started) /);
});

test('links, FIFOs and huge files cost their own session, and nothing is read or written through them', async () => {
  const { user, intruder, root, owner, sessions } = await scene('--keep-session', '10s');
  await owner.shell('mkdir folder; echo precious >folder/file');
  const before = filesUnder(join(owner.home, 'folder'));
  const plants = [
    'ln -s $3 $s',
    'mkdir $s; ln -s $3/file $s/command.0',
    'mkdir $s; ln -s $3/file $s/reply.0; : >$s/command.0',
    'mkdir $s; ln -s $3/new $s/reply.0; ln -s $3 $s/inner',
    'mkdir $s; mkfifo $s/command.0',
    'mkfifo $s',
    'mkdir $s; head -c 70000 /dev/urandom >$s/command.0; truncate -s 1T $s/command.0',
  ];
  for (const [index, plant] of plants.entries()) {
    const planted = await intruder.shell(
      `s=$1/sessions/$2; ${plant}; ${RING}`,
      root,
      String(index).repeat(16),
      join(owner.home, 'folder'),
    );
    expect(planted).toMatchObject({ status: 0, stderr: '' });
    expect(await output(user, '--', 'echo fine')).toBe('fine\n');
  }
  await expect.poll(sessions, { timeout: 90_000 }).toEqual([]);
  expect(filesUnder(join(owner.home, 'folder'))).toEqual(before);
  expect(readFileSync(before[0].path, 'utf8')).toBe('precious\n');
});

test(
  '10,000 junk sessions are cleared, and an authorized client is served before they are',
  { timeout: 300_000 },
  async () => {
    const { user, root, sessions, server } = await scene();
    for (let count = 0; count < 10_000; count++) {
      const folder = join(root, 'sessions', count.toString(16).padStart(16, '0'));
      mkdirSync(folder, { recursive: true });
      chmodSync(folder, 0o777);
      writeFileSync(join(folder, 'command.0'), count % 2 ? 'junk'.repeat(2000) : '');
    }
    const planted = sessions().length;
    await expect.poll(() => sessions().length, { timeout: 60_000 }).toBeLessThan(planted);
    expect(await output(user, '--', 'echo served')).toBe('served\n');
    expect(sessions().length).toBeGreaterThan(0);
    await expect.poll(() => sessions().length, { timeout: 240_000, interval: 500 }).toBe(0);
    const peakKiB = Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))[1]);
    expect(peakKiB).toBeLessThan(300 * 1024);
  },
);
