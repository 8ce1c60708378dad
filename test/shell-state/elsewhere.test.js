// The state beyond the standard container: in an image, on a Slurm node, and under a policy.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { siteForSuite } from '../slurm/site.js';
import { makeShare } from '../support/commands.js';
import { engineLack, IMAGE, openEngine } from '../support/engines.js';
import { needs, needsPrograms, skipFor } from '../support/needs.js';
import { slurmLack } from '../support/slurm.js';
import { clientTerminal, KEY } from '../support/terminal.js';
import { makeTeam } from '../support/users.js';

const script = (client, ...lines) => client(['--keep-state'], { input: lines.join('\n') });

test('an image keeps its own PATH, and one without bash keeps variables, the folder and the umask', async (context) => {
  skipFor(context, engineLack('podman'));
  const engine = await openEngine('podman');
  engine.makeImage('localhost/bare:1');
  const share = makeShare();
  const config = join(share.base, 'config.yaml');
  const profile = (image) => ({ driver: 'podman', image, network: 'none' });
  writeFileSync(config, JSON.stringify({ profiles: { full: profile(IMAGE), bare: profile('localhost/bare:1') } }), {
    mode: 0o600,
  });
  writeFileSync(join(share.serverHome, '.bashrc'), 'PATH=/rc:$PATH');
  await share.startServer(['--config', config], { env: engine.env });
  const { stdout, stderr } = await script(
    share.client,
    'mkdir sub; a="it\'s"; list=(1 2); f() { echo "f $a $PATH"; }',
    'profile full',
    'f; export b=2',
    'profile bare',
    'cd sub; c="3 \'"; umask 027; false',
    'echo $? $a $b $c $PWD; umask',
  );
  expect(stdout, stderr).toBe("f it's /image/bin:/bin\n1 it's 2 3 ' /workspace/sub\n0027\n");
});

describe('on a Slurm node', () => {
  if (!needs(slurmLack())) return;
  const { cluster, serve } = siteForSuite();

  test('a line keeps its state, and a lone cd asks for no node', async () => {
    const share = await serve({});
    const { stdout, stderr } = await script(share.client, 'f() { echo $SLURMD_NODENAME $PWD; }', 'cd /usr', 'f');
    expect(stdout, stderr).toBe('node1 /usr\n');
    expect(cluster.calls('srun')).toHaveLength(2);
  });

  test('a line has a terminal, in which Ctrl-C is a key only while a program reads keys', async () => {
    const terminal = clientTerminal(await serve({}));
    terminal.type(`stty raw; echo raw-$((1)); head -c 2 | od -An -tx1; stty sane; echo up-$((1)); sleep 100\r`);
    await terminal.waitFor('raw-1');
    terminal.type(KEY.ctrl('c').repeat(2));
    await terminal.waitFor(/03 03[^]*up-1/);
    terminal.type(KEY.ctrl('c'));
    await terminal.waitFor(/sent SIGINT[^]*exit 130/);
  });
});

test('a policy with programs gets no state, and no other profile', async (context) => {
  needsPrograms(context, 'bwrap');
  const team = makeTeam();
  const config = team.config('policies:\n  few: { programs: [echo, pwd, mkdir] }\n');
  const user = await team.authorized('user', '--policy', 'few');
  await team.owner.startServer(config);
  const lines = ['mkdir sub', 'cd sub', 'export PATH=.', 'alias echo=id', 'source x', 'profile host', 'pwd'];
  const { stdout, stderr } = await script(user.client, ...lines);
  expect(stdout).toMatch(/^\S+\/sub\n$/);
  expect(stderr.match(/your policy does not allow/g)).toHaveLength(4);
});
