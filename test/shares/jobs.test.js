import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { json, killServer, output, startJob } from '../support/jobs.js';
import { makeHosts, TRUST } from './support/hosts.js';

const FLOOD = 12 * 2 ** 20;

test('a job outlives its server and is read without one, old output is dropped, and a dropped script runs', async () => {
  const { a: far, b: near } = makeHosts();
  const options = [...TRUST, '--keep-output', '1m', '--drop'];
  const server = await far.startServer(options);
  const wait = 'until [ -e go ]; do sleep 0.5; done';
  const job = await startJob(near, `echo ran >>ran; echo one; ${wait}; echo two; exit 7`);
  const follower = near.launchClient(['job', 'logs', '-f', job]);
  await expect.poll(follower.stdout).toBe('one\n');

  await killServer(server);
  const [listed, logs] = await Promise.all([json(near, 'job', 'list'), output(near, 'job', 'logs', job)]);
  expect([listed, logs]).toMatchObject([[{ id: job }], 'one\n']);

  await far.startServer(options);
  const drop = join(near.dir, 'drop');
  writeFileSync(join(drop, 'report.sh'), 'echo out; echo err >&2; exit 4\n');
  writeFileSync(join(far.home, 'go'), '');
  expect(await follower.done).toMatchObject({ status: 0, stdout: 'one\ntwo\n' });
  expect(await near.client(['job', 'wait', job])).toMatchObject({ status: 7 });
  expect(readFileSync(join(far.home, 'ran'), 'utf8')).toBe('ran\n');

  const flood = await startJob(near, `head -c ${FLOOD} /dev/zero`);
  await output(near, 'job', 'wait', flood);
  const { status, bytes, stderr } = await near.client(['job', 'logs', flood]);
  const dropped = Number(/\((\d+) bytes\) was dropped/.exec(stderr)?.[1]);
  expect([status, dropped + bytes.length], stderr).toEqual([0, FLOOD]);
  expect(bytes.length).toBeGreaterThanOrEqual(2 ** 20);

  await expect.poll(() => readdirSync(drop), { interval: 500 }).toContain('report.exit');
  const results = ['out', 'err', 'exit'].map((suffix) => readFileSync(join(drop, `report.${suffix}`), 'utf8'));
  expect(results).toEqual(['out\n', 'err\n', '4\n']);
});
