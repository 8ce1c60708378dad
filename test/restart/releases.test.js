import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeShare, SERVER, temporaryFolder } from '../support/commands.js';
import { output } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs } from '../support/needs.js';
import { buildRelease, RELEASES, releaseLack } from '../support/release.js';
import { refused } from '../support/users.js';
import { restart, restarted } from './support.js';

describe.for(RELEASES.slice(-1))('with $version', (released) => {
  if (!needs(releaseLack(released))) return;
  const release = forSuite(() => buildRelease(released));

  test('as the server, both commands are refused, even if the client is told to try', async () => {
    const share = makeShare({ server: release.server });
    await share.startServer();
    for (const line of ['server_restart --yes', 'server_log']) {
      expect(await share.client(line.split(' '))).toMatchObject(refused('needs a server of version 0.3.0'));
      expect(await share.client([], { input: `version_strict_off\n${line}\n` })).toMatchObject(
        refused('needs a later server'),
      );
    }
  });

  test('as the installed version, it is refused, and a link to another installation is followed', async () => {
    const link = join(temporaryFolder(), 'fake-cmd-server');
    const point = (to) => execFileSync('ln', ['-sfn', to, link]);
    point(SERVER);
    const share = makeShare({ server: link });
    await share.startServer();
    point(release.server);
    expect(await restart(share)).toMatchObject({ status: 1, stderr: expect.stringContaining('older than 0.3.0') });
    expect(await output(share, '--', 'echo on')).toBe('on\n');
    point(SERVER);
    await restarted(share);
  });
});
