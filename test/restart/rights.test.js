import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { skipFor } from '../support/needs.js';
import { HAS_BUBBLEWRAP, IS_ROOT, NO_BUBBLEWRAP, NOT_ROOT, makeTeam, refused } from '../support/users.js';
import { restart, restarted, starts } from './support.js';

test('both commands are for admins, and are audited', async () => {
  const team = makeTeam();
  const [admin, ...others] = [
    await team.authorized('ada', '--role', 'admin'),
    await team.authorized('olga', '--role', 'operator'),
    await team.authorized('vic', '--role', 'viewer'),
  ];
  await team.owner.startServer();
  for (const other of others) {
    expect(await restart(other)).toMatchObject(refused('may not restart the server'));
    expect(await other.client(['server_restart'])).toMatchObject(refused('may not restart the server'));
    expect(await other.client(['server_log'])).toMatchObject({
      ...refused("may not read the server's log"),
      stdout: '',
    });
  }
  await restarted(admin, '--max_cmds', '2');
  expect(await starts(admin)).toEqual([100, 2]);
  const events = async () => (await team.audit()).map(({ who, event, request }) => `${who} ${request ?? event}`);
  await expect
    .poll(events)
    .toEqual(expect.arrayContaining(['olga restart', 'vic server-log', 'ada restart', 'ada server-log']));
});

test('where the default profile rules out host, an admin can restart but change no option', async (context) => {
  skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
  const share = await serve();
  expect(await restart(share, '--profile', 'strict')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('can change no option after this'),
  });
  for (const options of [['--profile', 'host'], ['--unset', 'profile'], ['--drop'], ['--config', '/dev/null']])
    expect(await restart(share, ...options)).toMatchObject(refused('only a key that may use the profile host'));
  await restarted(share);
  expect(await share.client(['cmd', '--profile', 'host', '--', 'true'])).toMatchObject(refused('is wider'));
});

test('another user can not lock themselves out of a trusted folder, and its owner can close it', async (context) => {
  skipFor(context, IS_ROOT ? undefined : NOT_ROOT);
  const team = makeTeam();
  const guest = team.person('guest');
  await team.owner.startServer();
  expect((await guest.client(['--', 'true'])).stderr).toContain('server_restart --trust-folder');
  await restarted(team.owner, '--trust-folder');
  for (const options of [['--no-trust-folder'], ['--unset', 'trust-folder']])
    expect(await restart(guest, ...options)).toMatchObject(refused('would be locked out'));
  await restarted(guest, '--allow-forward');
  await restarted(team.owner, '--no-trust-folder');
  expect((await guest.client(['--', 'true'])).status).toBe(255);
});
