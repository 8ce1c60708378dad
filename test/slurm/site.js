// A cluster for a suite, and a server on its login node for each test.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { makeShare } from '../support/commands.js';
import { json } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { openCluster } from '../support/slurm.js';

export function siteForSuite() {
  const cluster = forSuite(openCluster);
  const setGate = (state) => cluster.slurm('scontrol', 'update', 'PartitionName=gated', `State=${state}`);

  /** Jobs of the profile `gated` are pending, for the reason PartitionDown, until `openGate()`. */
  async function serve(profiles = {}, env = {}) {
    setGate('DOWN');
    const share = makeShare();
    const config = join(share.base, 'config.yaml');
    writeFileSync(
      config,
      JSON.stringify({ driver: 'slurm', profiles: { gated: { partition: 'gated' }, ...profiles } }),
    );
    const restart = () => share.startServer(['--config', config], { env: { ...cluster.env, ...env } });
    return { ...share, config, restart, server: await restart() };
  }

  return { cluster, serve, openGate: () => setGate('UP') };
}

/** Waits until Slurm has the job in that state, and gives its id there. */
export async function slurmJobOf(share, job, state) {
  const status = () => json(share, 'job', 'status', job);
  await expect.poll(status, { interval: 200 }).toMatchObject({ state, slurm: { job: expect.any(String) } });
  return (await status()).slurm.job;
}

export async function endOf(share, job) {
  await share.client(['job', 'wait', job]);
  return json(share, 'job', 'status', job);
}
