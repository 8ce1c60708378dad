// A group's folder, as a lab has it, and files of the server's that others are using.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hostEnvironment, launch, serve } from '../support/commands.js';
import { output } from '../support/jobs.js';
import { needsPrograms, skipFor } from '../support/needs.js';
import { IS_ROOT, makeTeam, NOT_ROOT } from '../support/users.js';

const LAB = 61_900;

/** A folder of the group LAB, and two of its members, each with a primary group of their own. */
function project(context, mode, acl) {
  skipFor(context, IS_ROOT ? undefined : NOT_ROOT);
  needsPrograms(context, 'setpriv', 'setfacl');
  const team = makeTeam();
  chownSync(team.dir, 0, LAB);
  chmodSync(team.dir, mode);
  if (acl) execFileSync('setfacl', ['-d', '-m', acl, team.dir]);
  const as =
    ({ ids, home }, side, umask) =>
    (...args) => {
      const become = [`--reuid=${ids.uid}`, `--regid=${ids.gid}`, `--groups=${LAB}`];
      const command = [
        'sh',
        '-c',
        `umask ${umask}; exec "$@"`,
        'sh',
        join(team.base, `package/bin/fake-cmd-${side}`),
        team.dir,
      ];
      return launch('setpriv', [...become, ...command, ...args], { cwd: home, env: hostEnvironment(home), input: '' });
    };
  return { ...team, as, mate: team.person('mate') };
}

async function started(server) {
  await expect.poll(server.stdout).toContain(' ready ');
  return server;
}

test.for([
  ['022', []],
  ['077', []],
  ['077', ['--trust-folder']],
])("in a setgid folder, every file has the folder's group (umask %s, %j)", async ([umask, flags], context) => {
  const { as, owner, root } = project(context, 0o2770);
  await started(as(owner, 'server', umask)(...flags));
  const client = as(owner, 'client', umask);
  const job = (await client('job', 'start', '--', 'seq 100000').done).stdout.trim();
  expect((await client('job', 'wait', job).done).status).toBe(0);
  const paths = ['.', 'sessions', 'jobs', 'heartbeat', 'server.lock', `jobs/${job}`, `jobs/${job}/output.1`];
  expect(paths.filter((path) => statSync(join(root, path)).gid !== LAB)).toEqual([]);
  expect(statSync(root).mode & 0o7777).toBe(flags.length > 0 ? 0o2750 : 0o2700);
});

test('folders that have lost the bit get it back', async (context) => {
  const { as, owner, root } = project(context, 0o2770);
  const start = as(owner, 'server', '022');
  await started(start());
  await start('stop').done;
  execFileSync('sh', ['-c', `chgrp ${owner.ids.gid} jobs; chmod g-s . jobs sessions`], { cwd: root });
  await started(start());
  for (const name of ['.', 'jobs', 'sessions']) {
    const { gid, mode } = statSync(join(root, name));
    expect([gid, mode & 0o2000], name).toEqual([LAB, 0o2000]);
  }
});

test.for([0o2770, 0o770])('under a default ACL, a teammate gets in (mode %i)', async (mode, context) => {
  const { as, owner, mate } = project(context, mode, 'g::rwx,o::---');
  await started(as(owner, 'server', '022')('--trust-folder'));
  expect(await as(mate, 'client', '022')('--', 'echo in').done).toMatchObject({ status: 0, stdout: 'in\n' });
});

const HOLD_LEASE = `import fcntl, os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
file = os.open(sys.argv[1], os.O_RDONLY)
fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
print('held', flush=True)
signal.sigwait([signal.SIGIO])
fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
sys.stdin.read()`;

test.for(['server.json', 'heartbeat', 'doorbell'])(
  "a new server writes %s in place, despite a reader's lease",
  async (name, context) => {
    needsPrograms(context, 'python3');
    const share = await serve();
    await share.launchServer(['stop']).done;
    const path = join(share.dir, '.fake-cmd', name);
    const { ino } = statSync(path);
    await expect.poll(launch('python3', ['-c', HOLD_LEASE, path], {}).stdout).toBe('held\n');
    await share.startServer();
    expect([statSync(path).ino, await output(share, '--', 'echo hi')]).toEqual([ino, 'hi\n']);
  },
);
