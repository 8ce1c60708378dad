import { expect, test } from 'vitest';
import { skipFor } from '../support/needs.js';
import { servedHost, sshLack } from './support.js';

test('under ssh, jobs are chained, repeated with their secrets, looked at and waited for', async (context) => {
  skipFor(context, sshLack());
  const host = await servedHost();
  const first = await host.run(`TOKEN=one job start --name a --secret TOKEN -- 'echo $TOKEN' && job wait a`);
  expect(first.status, first.stderr).toBe(0);
  const { stdout, stderr } = await host.run(`
    job start --name gate -- 'until [ -e go ]; do sleep 0.05; done' >/dev/null
    job rerun a; echo $?
    TOKEN=two job rerun --after gate a >/dev/null
    job wait --timeout 0 a gate; echo $?
    job status gate | grep -c ^folder
    touch go; job wait gate a && job logs a`);
  expect(stdout, stderr).toBe('2\n124\n1\ntwo\n');
});
