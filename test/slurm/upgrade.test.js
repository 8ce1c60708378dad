import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { output, startJob } from '../support/jobs.js';
import { needs } from '../support/needs.js';
import { buildRelease, RELEASES, releaseLack, shareToUpgrade, TODAY } from '../support/release.js';
import { slurmLack } from '../support/slurm.js';
import { endOf, siteForSuite, slurmJobOf } from './site.js';

describe.for(RELEASES)('a Slurm job that $version submitted', (released) => {
  if (!needs(slurmLack() ?? releaseLack(released))) return;
  const { cluster, openGate } = siteForSuite();

  test("is run by today's agent, if the package is replaced while it waits", async () => {
    const release = await buildRelease(released);
    const share = shareToUpgrade(release);
    const config = join(share.base, 'config.yaml');
    writeFileSync(config, JSON.stringify({ driver: 'slurm', profiles: { gated: { partition: 'gated' } } }));
    cluster.slurm('scontrol', 'update', 'PartitionName=gated', 'State=DOWN');
    await share.startServer(['--config', config], { env: cluster.env });
    // More than one window of output, so that the released keeper has to grant the agent more.
    const job = await startJob(share, 'head -c 3000000 /dev/zero | tr "\\0" x; exit 7', '--profile', 'gated');
    await slurmJobOf(share, job, 'queued');

    copyFileSync(join(TODAY.root, 'dist/keeper.js'), join(release.root, 'dist/keeper.js'));
    openGate();
    expect(await endOf(share, job)).toMatchObject({ status: 7 });
    expect((await output(share, 'job', 'logs', job)).length).toBe(3_000_000);
    const input = 'y'.repeat(3_000_000);
    expect(await share.client(['--', 'wc', '-c'], { input })).toMatchObject({ status: 0, stdout: '3000000\n' });
  });
});
