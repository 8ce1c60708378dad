// What jobs have gained since a release, with that release on the other side.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch, makeShare } from '../support/commands.js';
import { gate, json, killServer, open, output, startJob } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs } from '../support/needs.js';
import { buildRelease, RELEASES, releaseLack } from '../support/release.js';
import { refused } from '../support/users.js';

describe.for(RELEASES)('with $version', (released) => {
  if (!needs(releaseLack(released))) return;
  const release = forSuite(() => buildRelease(released));

  test('as the server, --after and rerun are refused, and several jobs are waited for', async () => {
    const share = makeShare({ server: release.server });
    await share.startServer();
    const [slow, bad] = [await startJob(share, gate('go')), await startJob(share, 'exit 3')];
    for (const words of [
      ['start', '--after', slow, '--', 'true'],
      ['rerun', slow],
    ])
      expect(await share.client(['job', ...words])).toMatchObject(refused('needs a later server'));
    expect(await json(share, 'job', 'list')).toHaveLength(2);
    expect(await output(share, 'job', 'status', slow)).toContain('not known: that needs a later server');
    expect((await share.client(['job', 'wait', '--timeout', '0', slow, bad])).status).toBe(124);
    open(share, 'go');
    expect((await share.client(['job', 'wait', slow, bad])).status).toBe(3);
  });

  test('as the client, a waiting job is queued, and the reason for its end can be read', async () => {
    const share = makeShare();
    await share.startServer();
    const old = {
      client: (args) => launch(release.client, [share.dir, ...args], { env: share.clientEnv, input: '' }).done,
    };
    const waiting = await startJob(share, 'true', '--after', await startJob(old, `${gate('go')}; exit 3`));
    expect(await json(old, 'job', 'status', waiting)).toMatchObject({ state: 'queued' });
    open(share, 'go');
    expect(await old.client(['job', 'wait', waiting])).toMatchObject({
      status: 130,
      stderr: expect.stringContaining('which failed with status 3'),
    });
  });

  test('as the next server, it leaves a waiting job alone for a later one', async () => {
    const share = makeShare();
    const server = await share.startServer();
    const first = await startJob(share, gate('go'));
    const waiting = await startJob(share, 'touch ran', '--after', first);
    await killServer(server);
    const old = launch(release.server, [share.dir], { cwd: share.work, env: share.serverEnv });
    await expect.poll(old.stdout).toMatch(/ ready /);
    open(share, 'go');
    await output(share, 'job', 'wait', first);
    expect([(await json(share, 'job', 'list')).length, existsSync(join(share.work, 'ran'))]).toEqual([1, false]);
    await killServer(old);
    await share.startServer();
    await output(share, 'job', 'wait', waiting);
  });
});
