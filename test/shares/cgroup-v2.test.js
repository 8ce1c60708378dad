import { expect, test } from 'vitest';
import { expectCapsAcrossRestart } from '../sandbox/detached.js';
import { line, MiB, open } from '../sandbox/sandboxes.js';
import { KIND, makeHosts } from './support/hosts.js';

test('each cap bites on cgroup v2', async ({ skip }) => {
  skip(KIND !== 'nfs4', 'cgroups are the same whatever the share');
  const { sandbox, run } = await open('host', { startFolder: '/mnt/export' });
  expect(sandbox.summary.join()).toContain('enforced by cgroup v2');

  const hog = await run(line('dd if=/dev/zero of=/dev/null bs=256M count=1', { limits: { memory: 64 * MiB } }));
  expect(hog).toMatchObject({ reason: 'memory-cap', status: 137 });

  const command = { kind: 'line', line: 'for i in $(seq 200); do sleep 30 & done', shell: 'sh' };
  expect((await run({ command, limits: { pidsLimit: 20 } })).message).toContain('the cap of 20 processes');

  const busy = await run(line('while :; do :; done', { limits: { cpus: 0.25, timeout: 4 } }));
  expect(busy.cpuSeconds / busy.wallSeconds).toBeLessThan(0.35);

  const write = 'dd if=/dev/zero of=throttled bs=1M count=4 conv=fsync && rm throttled';
  const slowed = await run(line(write, { limits: { writeBps: MiB } }));
  expect(slowed.status).toBe(0);
  expect(slowed.wallSeconds).toBeGreaterThan(3);

  const direct = (words) => `dd ${words} bs=256k count=8`;
  const rates = [
    [{ writeIops: 4 }, direct('if=/dev/zero of=direct oflag=direct')],
    [{ readBps: MiB }, direct('if=direct of=/dev/null iflag=direct')],
    [{ readIops: 4 }, direct('if=direct of=/dev/null iflag=direct')],
  ];
  for (const [limits, text] of rates) {
    const { status, wallSeconds, hint } = await run(line(text, { limits }));
    expect([status, wallSeconds > 1.5, hint], text).toEqual([0, true, undefined]);
  }

  const onShare = line('true', { cwd: '/mnt/a', limits: { writeBps: MiB } });
  await expect(sandbox.check(onShare)).rejects.toThrow('only a local disk can be slowed');
});

test("a detached job keeps its caps on cgroup v2 through its server's death", async ({ skip }) => {
  skip(KIND !== 'nfs4', 'cgroups are the same whatever the share');
  const { a, b } = makeHosts();
  await expectCapsAcrossRestart({ client: b.client, work: a.home }, a.startServer, 'cgroup v2');
});
