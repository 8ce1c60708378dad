import { expect, test } from 'vitest';
import { line, MiB, open } from '../sandbox/sandboxes.js';
import { KIND } from './support/hosts.js';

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

  const onShare = line('true', { cwd: '/mnt/a', limits: { writeBps: MiB } });
  await expect(sandbox.check(onShare)).rejects.toThrow('only a local disk can be slowed');
});
