import { realpathSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { gate, json, open, output, startJob } from '../support/jobs.js';
import { needs } from '../support/needs.js';
import { slurmLack } from '../support/slurm.js';
import { siteForSuite, slurmJobOf } from './site.js';

describe('on Slurm', () => {
  if (!needs(slurmLack())) return;
  const { cluster, serve } = siteForSuite();

  test('a job is submitted only after the other has succeeded, shows what it uses on its node, and is repeated', async () => {
    const share = await serve();
    const first = await startJob(share, `dd if=/dev/zero bs=40M count=1 | (${gate('go')})`);
    const second = await startJob(share, 'echo $SLURMD_NODENAME', '--after', first);
    await slurmJobOf(share, first, 'running');
    const status = () => json(share, 'job', 'status', first);
    await expect.poll(async () => (await status()).usage?.memoryBytes).toBeGreaterThan(40 * 2 ** 20);
    expect([(await status()).cwd, cluster.calls('srun').length]).toEqual([realpathSync(share.work), 1]);
    open(share, 'go');
    const { id } = await json(share, 'job', 'rerun', '--after', second, second);
    await output(share, 'job', 'wait', first, second, id);
    expect(await output(share, 'job', 'logs', id)).toBe('node1\n');
  });
});
