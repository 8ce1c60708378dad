// What `job status` shows of a running job.
import { mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DRIVERS, MiB } from '../sandbox/sandboxes.js';
import { makeShare, serve } from '../support/commands.js';
import { engineLack, IMAGE, openEngine } from '../support/engines.js';
import { json, killServer, output, startJob } from '../support/jobs.js';
import { skipFor } from '../support/needs.js';
import { serveAsUser } from '../support/ordinary-user.js';

/** Two grandchildren hold 20 MiB each, and a child that has ended has used a second of CPU. The job's shell uses neither. */
const WORK = `(ulimit -t 1; while :; do :; done) 2>/dev/null
for i in 1 2; do (dd if=/dev/zero bs=20M count=1 2>/dev/null | sleep 100) & done; echo up; wait`;

async function expectUsage(share, job, folder) {
  await expect.poll(() => output(share, 'job', 'logs', job), { interval: 300 }).toBe('up\n');
  const status = () => json(share, 'job', 'status', job);
  await expect.poll(async () => (await status()).usage?.memoryBytes).toBeGreaterThan(40 * MiB);
  const { cwd, usage, cpuSeconds } = await status();
  expect([cwd, usage.memoryCapBytes, cpuSeconds]).toEqual([realpathSync(folder), 300 * MiB, null]);
  expect(usage.memoryBytes).toBeLessThan(100 * MiB);
  expect(usage.cpuSeconds).toBeGreaterThan(0.8);
  expect(usage.cpuSeconds).toBeLessThan(3);
  expect(await output(share, 'job', 'status', job)).toMatch(
    /\nfolder +\/.*\n[^]*\nCPU time +[\d.]+ s.*\nmemory +[\d.]+ MiB of 300 MiB\n/,
  );
}

describe.for(DRIVERS)('under $driver', ({ driver, missing }) => {
  test.for([
    ['this user', (args) => serve(args)],
    ['an ordinary user', (args) => serveAsUser({ args })],
  ])("as %s, usage is the whole tree's", async ([, open], context) => {
    skipFor(context, missing ? `${driver} does not work here` : undefined);
    const share = await open(['--driver', driver]);
    await expectUsage(share, await startJob(share, WORK, '--memory', '300m'), share.work);
  });
});

test.for(['podman', 'docker'])("under %s, usage is the whole tree's", async (driver, context) => {
  skipFor(context, engineLack(driver));
  const { env } = await openEngine(driver);
  const share = makeShare();
  const config = join(share.base, 'config.yaml');
  writeFileSync(config, JSON.stringify({ profiles: { image: { driver, image: IMAGE } } }));
  await share.startServer(['--config', config], { env });
  const job = await startJob(share, WORK, '--profile', 'image', '--memory', '300m');
  await expectUsage(share, job, share.work);
  await output(share, 'job', 'stop', '--grace', '0', job);
});

test('a command in the foreground has it too', async () => {
  const share = await serve();
  mkdirSync(join(share.work, 'sub'));
  share.launchClient(['--cwd', 'sub', '--memory', '300m', '--', WORK]);
  await expect.poll(() => json(share, 'job', 'list', '--all')).toHaveLength(1);
  const [{ id }] = await json(share, 'job', 'list', '--all');
  await expect.poll(async () => (await json(share, 'job', 'status', id)).usage?.memoryBytes).toBeGreaterThan(40 * MiB);
  expect((await json(share, 'job', 'status', id)).cwd).toBe(join(realpathSync(share.work), 'sub'));
});

test('it is not known without a server, is back with the next one, and goes when the job ends', async () => {
  const share = await serve();
  const job = await startJob(share, WORK, '--memory', '300m');
  await expectUsage(share, job, share.work);
  await killServer(share.server);
  expect(await output(share, 'job', 'status', job)).toContain('CPU, memory  not known: no server answers');
  expect((await json(share, 'job', 'status', job)).usage).toBe(null);
  await share.startServer([], { cwd: share.serverHome });
  await expectUsage(share, job, share.work);
  expect(await json(share, 'job', 'stop', job)).toMatchObject([{ usage: null, cwd: realpathSync(share.work) }]);
});
