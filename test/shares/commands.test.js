import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { pinNoticeAside, SERVER_HOSTS, serveOn } from './support/hosts.js';
import { expectNoStall, streamWithoutStall, untilQuiet } from './support/stalls.js';

describe.each(SERVER_HOSTS)('with the server on %s', (serverHost) => {
  test('many commands in a row give exactly their output, and none stalls', async () => {
    await untilQuiet();
    const { near } = await serveOn(serverHost);
    const client = near.launchClient([]);
    const send = (line) => client.child.stdin.write(`${line}\n`);
    let [stdout, stderr] = ['first\n', ''];
    send('echo first');
    await expect.poll(client.stdout).toBe(stdout);

    for (let number = 1; number <= 20; number++) {
      stdout += `out ${number} é\r`;
      stderr += `err ${number}\n`;
      await expectNoStall(
        `command ${number}`,
        () => send(`echo err ${number} >&2; printf 'out ${number} é\\r'`),
        () => expect.poll(client.stdout).toBe(stdout),
      );
    }
    client.child.stdin.end();
    expect(pinNoticeAside(await client.done)).toMatchObject({ status: 0, stdout, stderr });
  });

  test("the client exits with the command's status, and 12 MiB in several chunks go both ways unchanged", async () => {
    const { near } = await serveOn(serverHost);
    const statuses = { 'exit 42': 42, 'no-such-command': 127, 'kill -TERM $$': 143 };
    for (const [line, status] of Object.entries(statuses)) {
      expect(await near.client(['--', line]), line).toMatchObject({ status, stdout: '' });
    }

    const input = randomBytes(12 * 2 ** 20);
    const { status, stderr, bytes } = await streamWithoutStall(near, input);
    expect({ status, stderr, length: bytes.length }).toEqual({ status: 0, stderr: '', length: input.length });
    expect(bytes.equals(input)).toBe(true);
  });
});
