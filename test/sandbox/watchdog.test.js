// The watchdog's memory cap and a cgroup's, on the same workloads.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MemoryMeter } from '../../src/server/sandbox/limits/memory-meter.js';
import { sumMappings } from '../../src/server/sandbox/limits/process-memory.js';
import { processStatus } from '../../src/server/sandbox/system/processes.js';
import { ROOT, serve, temporaryFolder } from '../support/commands.js';
import { forSuite } from '../support/lifetime.js';
import { needs, programLack } from '../support/needs.js';
import { serveAsUser } from '../support/ordinary-user.js';
import { rawSession } from '../support/raw-session.js';
import { MiB } from './sandboxes.js';

const TMPFS = 0x01021994;

/** Under a cap of 100 MiB. `uses` is the MiB that count, and a workload without it is killed. */
const WORKLOADS = [
  { name: 'its own memory', words: 'own 60', uses: 60 },
  { name: 'too much of its own', words: 'own 200' },
  { name: 'memory that it never touches', words: 'untouched 200', uses: 0 },
  { name: 'a file that it reads through a mapping', words: 'read-file 200', file: 'disk', uses: 0 },
  { name: 'a file that it writes through a mapping', words: 'write-file 120', file: 'disk', uses: 0 },
  { name: "another's file in /dev/shm", words: 'read-file 120', file: 'shm', uses: 0 },
  { name: 'a private copy of a file', words: 'change-copy 200', file: 'disk' },
  { name: 'too much shared memory', words: 'shared 200' },
  { name: 'forked workers that only read', words: 'workers 60', uses: 60 },
  { name: 'forked workers that write', words: 'writing-workers 60' },
  { name: 'workers with shared memory', words: 'sharing-workers 60', uses: 60 },
  { name: 'a child of vfork', words: 'vfork 60', uses: 60 },
  { name: 'memory that it has given back lazily', words: 'given-back 40', uses: 0, peak: 110 },
  { name: 'a thread after pthread_exit', words: 'thread 200' },
  { name: 'a small thread after pthread_exit', words: 'thread 60', uses: 60 },
];

function makeFile(where, folder, mebibytes) {
  const parent = where === 'shm' ? mkdtempSync('/dev/shm/fake-cmd-test-') : folder;
  onTestFinished(() => rmSync(parent, { recursive: true, force: true }));
  chmodSync(parent, 0o777);
  writeFileSync(join(parent, 'data'), Buffer.alloc(mebibytes * MiB, 7));
  chmodSync(join(parent, 'data'), 0o666);
  return join(parent, 'data');
}

describe.for([
  ['a watchdog', () => serveAsUser({ args: ['--trust-folder'] })],
  ['cgroup', serve],
])('under %s', ([enforcer, start]) => {
  if (!needs(programLack('cc'))) return;
  const share = forSuite(async () => {
    const program = join(temporaryFolder(), 'workload');
    chmodSync(join(program, '..'), 0o755);
    execFileSync('cc', ['-pthread', '-o', program, join(ROOT, 'test/sandbox/memory-workloads.c')]);
    return { ...(await start()), program };
  });

  function run({ words, file }, context) {
    const used = /memory: .*/.exec(share.server.stdout())[0];
    context.skip(!used.includes(enforcer), `this user's server has ${used}`);
    const folder = temporaryFolder();
    chmodSync(folder, 0o777);
    context.skip(file === 'disk' && statfsSync(folder).type === TMPFS, 'the temporary folder is not on a disk');
    const [kind, size] = words.split(' ');
    const data = file ? [makeFile(file, folder, Number(size))] : [];
    const client = share.launchClient(['--memory', '100m', '--cwd', folder, '--', share.program, kind, size, ...data]);
    return { ...client, stop: () => writeFileSync(join(folder, 'stop'), '') };
  }

  test.for(WORKLOADS.filter(({ uses }) => uses === undefined))('$name is killed', async (workload, context) => {
    const killed = { status: 137, stderr: expect.stringContaining('over the 100 MiB memory cap') };
    expect(await run(workload, context).done).toMatchObject(killed);
  });

  test.for(WORKLOADS.filter(({ uses }) => uses !== undefined))('$name fits', async (workload, context) => {
    // A cgroup's peak includes the file cache.
    const { uses, peak = enforcer === 'cgroup' ? 110 : uses + 10 } = workload;
    const client = run(workload, context);
    await expect.poll(client.stdout).toContain('holding');
    // One watchdog serves every command. Once it has killed a later one, it has sampled this one too.
    expect((await share.client(['--memory', '10m', '--', share.program, 'own', '30'])).status).toBe(137);
    const session = await rawSession({ dir: share.dir, clientHome: temporaryFolder() }, 'watcher');
    const usage = async () => (await session.request('overview', {})).jobs[0]?.usage;
    await expect.poll(async () => (await usage())?.memoryBytes / MiB).toBeGreaterThan(0.9 * uses);
    client.stop();
    expect((await client.done).status).toBe(0);
    const { jobs } = await session.request('jobs', { which: 'all' });
    const { peakMemoryBytes } = jobs.findLast(({ ending }) => ending?.status === 0).ending;
    expect(peakMemoryBytes / MiB).toBeGreaterThan(0.9 * uses);
    expect(peakMemoryBytes / MiB).toBeLessThan(peak);
  });
});

test('one sample gives a peak, also if the command ends before the exact figure is known', async () => {
  const script = 'globalThis.kept = Buffer.alloc(20 * 2 ** 20, 1); console.log(); process.stdin.resume()';
  const children = [1, 2].map(() => spawn(process.execPath, ['-e', script]));
  onTestFinished(() => children.forEach((child) => child.kill()));
  await Promise.all(children.map(({ stdout }) => once(stdout, 'data')));
  const meter = new MemoryMeter(Infinity, () => {});
  meter.update(children.map(({ pid }) => processStatus(pid)));
  expect(meter.bytes).toBeNull();
  expect(meter.peakBytes).toBeGreaterThan(20 * MiB);
});

test('without a summary from the kernel, the mappings give a share of each page', () => {
  const mapping = (title, rss, pss, anonymous) =>
    `${title}\nSize: 9000 kB\nRss: ${rss} kB\nPss: ${pss} kB\nAnonymous: ${anonymous} kB\nVmFlags: rd\n`;
  const smaps = [
    mapping('1000-2000 rw-p 00000000 00:00 0 [heap]', 800, 200, 800),
    mapping('a000-b000 r--s 00000000 08:01 12 /data/set', 5000, 5000, 0),
    mapping('b000-c000 r-xp 00000000 08:01 13 /usr/bin/python', 900, 300, 0),
    mapping('c000-d000 rw-s 00000000 00:01 14 /dev/zero (deleted)', 600, 300, 0),
  ];
  expect(sumMappings(smaps.join(''))).toEqual({ anonymous: 200 * 1024, shared: 300 * 1024 });
});
