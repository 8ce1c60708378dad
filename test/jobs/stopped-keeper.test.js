// A keeper that has had SIGSTOP, or does not answer.
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../support/commands.js';
import { gate, json, keeperOf, killServer, output, startJob } from '../support/jobs.js';
import { processStatus, sendSignal } from '../../src/server/sandbox/system/processes.js';

async function withStoppedKeeper() {
  const share = await serve();
  const job = await startJob(share, `echo up; ${gate('never')}`);
  await expect.poll(() => output(share, 'job', 'logs', job)).toBe('up\n');
  const keeper = keeperOf(job);
  process.kill(keeper, 'SIGSTOP');
  onTestFinished(() => sendSignal(keeper, 'SIGCONT'));
  await expect.poll(() => processStatus(keeper).stopped).toBe(true);
  return { share, job, keeper };
}

test('a new job goes to another keeper', async () => {
  const { share, keeper } = await withStoppedKeeper();
  expect(await output(share, 'job', 'logs', '-f', await startJob(share, 'echo ran'))).toBe('ran\n');
  expect(processStatus(keeper).stopped).toBe(true);
});

test.for(['this server', 'an earlier server'])('job stop ends a job of such a keeper of %s', async (whose) => {
  const { share, job } = await withStoppedKeeper();
  if (whose !== 'this server') {
    await killServer(share.server);
    await share.startServer();
  }
  expect(await json(share, 'job', 'stop', job)).toMatchObject([{ status: 143, stopped: true }]);
});
