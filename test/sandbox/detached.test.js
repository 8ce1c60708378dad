import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'vitest';
import { makeShare } from '../support/commands.js';
import { engineLack, IMAGE, openEngine } from '../support/engines.js';
import { needs } from '../support/needs.js';
import { expectCapsAcrossRestart } from './detached.js';

test("a detached job keeps its caps through its server's death", async () => {
  const share = makeShare();
  await expectCapsAcrossRestart(share, share.startServer, '');
});

describe('in an image', () => {
  if (!needs(engineLack('podman'))) return;

  test("a detached job keeps its caps through its server's death", async () => {
    const { env } = await openEngine('podman');
    const share = makeShare();
    const config = join(share.base, 'config.yaml');
    writeFileSync(config, JSON.stringify({ profiles: { standard: { image: IMAGE } } }));
    await expectCapsAcrossRestart(share, () => share.startServer(['--config', config], { env }), "podman's cgroup");
  });
});
