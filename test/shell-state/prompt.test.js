import { expect, test } from 'vitest';
import { skipFor } from '../support/needs.js';
import { containerLack, serveAsUser } from '../support/ordinary-user.js';
import { atPrompt, KEY, PROMPT, workFile } from '../support/terminal.js';

test('the folder, the environment and the profile stand before the prompt', async () => {
  const { terminal } = await atPrompt();
  await terminal.run('mkdir ~/p; cd ~/p; export VIRTUAL_ENV=/x/v');
  await terminal.run('profile host');
  await terminal.waitForLastLine(`(v) <host> ~/p ${PROMPT}`);
  await terminal.run('touch only-here');
  expect(await terminal.run('echo onl\t')).toEqual(['only-here']);
  expect(await terminal.run("pexpect -- x=$'a\\nb'; echo in a terminal")).toEqual(['in a terminal']);
  expect(await terminal.run('echo "$x"')).toEqual(['a', 'b']);
});

test('the state outlasts Ctrl-C, a kill and a restart, and a detached line does not change it', async () => {
  const { share, terminal } = await atPrompt();
  terminal.type('a=1; echo began-$a; sleep 100; a=never\r');
  await terminal.waitFor('began-1');
  terminal.type(KEY.ctrl('c'));
  expect(await terminal.run('echo $? $a')).toEqual(['130 1']);
  await terminal.run('a=killed; kill -9 $$');
  terminal.type('echo began-2$a; until [ -e go ]; do sleep 0.05; done; a=late; echo >done\r');
  await terminal.waitFor('began-21');
  terminal.type('\r~d');
  await terminal.run('b=2; touch go');
  await expect.poll(() => workFile(share, 'done')).toBe('\n');
  // A line's changes reach the client after its prompt, but before the next line starts.
  expect(await terminal.run('echo $a$b')).toEqual(['12']);
  share.server.child.kill('SIGKILL');
  await share.server.done;
  await share.startServer();
  expect((await terminal.run('echo $a$b')).at(-1)).toBe('12');
});

test('COMMAND & and setsid become jobs at once', async (context) => {
  skipFor(context, containerLack());
  const { terminal: open, client, write } = await serveAsUser();
  const terminal = open();
  for (const line of ['x=1; { until [ -e go ]; do sleep 0.05; done; echo late-$x; sleep 600; } &', 'setsid sleep 600'])
    expect((await terminal.run(line)).join()).toMatch(/goes on as job/);
  // Not by a line, which would get what the job prints while it runs.
  write('go', '');
  const jobs = JSON.parse((await client(['job', 'list', '--json'])).stdout);
  expect(jobs.map(({ state }) => state)).toEqual(['running', 'running']);
  await expect.poll(async () => (await client(['job', 'logs', jobs[0].id])).stdout).toBe('late-1\n');
});
