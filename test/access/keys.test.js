import { readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesUnder } from '../support/folders.js';
import { makeTeam, refused } from '../support/users.js';

test('a key is one line, stays the same, and its private half is private', async () => {
  const user = makeTeam().person('user', '000');
  const { stdout } = await user.client(['key']);
  expect(stdout).toMatch(/^ed25519:[\w-]{43}\n$/);
  expect((await user.client(['key'])).stdout).toBe(stdout);
  expect(statSync(join(user.home, '.local/state/fake-cmd/identity.json')).mode & 0o777).toBe(0o600);
});

test('keys take effect on a running server and its open sessions, and revoking the last opens nothing', async () => {
  const team = makeTeam();
  const server = await team.owner.startServer(['--trust-folder']);
  const early = team.owner.launchClient([]);
  early.child.stdin.write('echo in\n');
  await expect.poll(early.stdout).toBe('in\n');
  const first = await team.authorized('first', '--role', 'admin');
  await expect.poll(server.stdout).toMatch('authorize first');
  early.child.stdin.end('echo again\n');
  expect(await early.done).toMatchObject({
    status: 255,
    stdout: 'in\n',
    stderr: expect.stringContaining('not authorized any more'),
  });

  const second = team.person('second', '000');
  const refusal = await second.client(['--', 'true']);
  expect(refusal).toMatchObject(refused(`fake-cmd-server ${team.dir} authorize ed25519:`));
  const [, key] = /authorize (\S+) --name \S+\n/.exec(refusal.stderr);
  expect(await team.manage('authorize', key, '--name', 'FIRST')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('another key has the name first'),
  });
  await team.manage('authorize', key, '--name', 'second', '--role', 'admin');
  await expect.poll(async () => (await second.client(['--', 'echo in'])).stdout).toBe('in\n');
  expect((await team.manage('authorize')).stdout).toMatch(new RegExp(`first +admin +- +${first.key}\nsecond`));

  const running = first.launchClient(['--', 'echo up; sleep 100']);
  await expect.poll(running.stdout).toBe('up\n');
  await Promise.all(['first', 'second'].map((name) => team.manage('revoke', name)));
  expect([129, 255]).toContain((await running.done).status);
  await expect.poll(server.stdout).toMatch(/ended .* status 129/);
  server.child.kill();
  await server.done;
  await team.owner.startServer(['--trust-folder']);
  for (const user of [first, second, team.owner])
    expect(await user.client(['--', 'true'])).toMatchObject(refused('not authorized'));
});

test("a client pins the server's key, and refuses another until it is told the new one", async () => {
  const team = makeTeam();
  const user = await team.authorized('user', '--role', 'admin');
  const fingerprint = async () => /SHA256:\S+/.exec((await team.manage('authorize')).stdout)[0];
  const original = await fingerprint();
  const server = await team.owner.startServer();
  expect(await user.client(['--server-key', `SHA256:${'A'.repeat(43)}`, '--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('as given'),
  });
  expect(await user.client(['--', 'true'])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(`${original}, is now pinned`),
  });
  expect(await user.client(['--', 'true'])).toMatchObject({ status: 0, stderr: '' });
  server.child.kill();
  await server.done;
  rmSync(filesUnder(team.owner.home).find(({ path }) => path.endsWith('identity.json')).path);
  await team.owner.startServer();
  expect(await user.client(['--', 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringMatching(`and not ${original} as before[^]*--server-key`),
  });
  expect((await user.client(['--server-key', await fingerprint(), '--', 'true'])).status).toBe(0);
  expect((await user.client(['--', 'true'])).status).toBe(0);
});

test('the audit log says who did what, with no input or secret, and nobody can forge a line or an escape', async () => {
  const team = makeTeam();
  const user = await team.authorized('user', '--role', 'admin');
  const server = await team.owner.startServer();
  const following = team.owner.launchServer(['audit', '-f']);
  const nasty = '\u001b[2J\u009b\n{"event":"forged"}';
  await team.person('stranger').client(['--id_prefix', nasty, '--', 'true']);
  await user.client(['inter', '--secret', 'TOKEN', '--env', 'A=hush-env', '--', 'cat'], {
    input: 'hush-input',
    env: { TOKEN: 'hush-secret' },
  });
  await user.client(['export', 'A=hush-export']);
  await user.client(['--id_prefix', nasty, 'job', 'start', '--name', nasty, '--', `sleep 100; : '${nasty}'`]);
  const tables = [
    await user.client(['job', 'list']),
    await user.client(['ls-cmd']),
    await user.client(['job', 'status', nasty]),
  ];
  await user.client(['job', 'stop', nasty]);
  await user.client(['server_shutdown', '--yes']);
  await server.done;
  await expect.poll(following.stdout).toMatch(/ shutdown +user /);
  const entries = await team.audit();
  expect(entries.filter(({ event }) => event !== 'connection').map(({ event, who }) => `${event} ${who}`)).toEqual([
    'refusal (unknown)',
    ...['command', 'exit', 'command', 'command', 'signal', 'exit', 'shutdown'].map((event) => `${event} user`),
  ]);
  expect(entries.every(({ time }) => Date.parse(time) > 0)).toBe(true);
  const file = readFileSync(filesUnder(team.owner.home).find(({ path }) => path.endsWith('audit.jsonl')).path, 'utf8');
  for (const text of [file, following.stdout(), server.stdout(), ...tables.map(({ stdout }) => stdout)]) {
    expect(text).toMatch('forged');
    expect(text).not.toMatch(/hush|[\u001b\u009b]|^\{"event"/m);
  }
});

test('the first key opens a running private server to a client of another uid', async () => {
  const team = makeTeam();
  const server = await team.owner.startServer();
  const user = await team.authorized('user', '--role', 'admin');
  await expect.poll(server.stdout).toMatch('authorize user');
  await expect.poll(() => user.client(['--', 'echo in'])).toMatchObject({ status: 0, stdout: 'in\n' });
  expect(await team.person('other').client(['--', 'true'])).toMatchObject(refused('not authorized'));
});
