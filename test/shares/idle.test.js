import { expect, test } from 'vitest';
import { SERVER_HOSTS, serveOn } from './support/hosts.js';
import { expectNoStall, expectPromptEcho } from './support/stalls.js';
import { idleFor } from './support/turns.js';

async function openSessions(serverHost) {
  const { near } = await serveOn(serverHost);
  const prompt = near.clientInTerminal();
  await prompt.waitForPrompt();
  expect(await prompt.run('echo before')).toEqual(['before']);
  const command = near.clientInTerminal(['pexpect', '--', 'echo started; cat']);
  await command.waitFor('started');
  return { serverHost, near, prompt, command };
}

test('after a minute of idleness, a prompt and a terminal command answer without a stall', async () => {
  const sessions = [];
  for (const serverHost of SERVER_HOSTS) sessions.push(await openSessions(serverHost));

  // Longer than NFS keeps attributes, so its caches are at their slowest.
  await idleFor(61_000);

  for (const { serverHost, near, prompt, command } of sessions) {
    await expectPromptEcho(command, `to-${serverHost}`, `to-${serverHost}`);
    await expectNoStall(
      `the first command on ${serverHost}`,
      () => prompt.type('echo after-$((2))\r'),
      () => prompt.waitFor('after-2'),
    );
    expect(await near.client(['--', 'echo new'])).toMatchObject({ status: 0, stdout: 'new\n' });
  }
});
