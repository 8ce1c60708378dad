import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';

const SCRIPT = '# a comment\nexport WHO=世界\n\necho "hello $WHO"\ncat\n(exit 5)\n';

test('lines run in order with no prompt or escape codes, and the last gives the status', async () => {
  const share = await serve();
  expect(await share.client([], { input: SCRIPT })).toMatchObject({ stdout: 'hello 世界\n', stderr: '', status: 5 });
  expect(await share.client([], { input: 'false\nsid -x\necho last' })).toMatchObject({ stdout: 'last\n', status: 0 });
  expect(await share.client([], { input: 'exit 7\necho never\n' })).toMatchObject({ stdout: '', status: 7 });
});

test('a script saved on Windows runs like a clean one', async () => {
  const share = await serve();
  const windows = `\ufeff${SCRIPT.replaceAll('\n', '\r\n')}`;
  for (const input of [Buffer.from(windows), Buffer.from(windows, 'utf16le')]) {
    expect(await share.client([], { input })).toMatchObject({ stdout: 'hello 世界\n', stderr: '', status: 5 });
  }
});

test('a line in another encoding stops the script, and is named', async () => {
  const share = await serve();
  const result = await share.client([], { input: Buffer.from('echo one\necho caf\xe9\necho never\n', 'latin1') });
  expect(result).toMatchObject({ stdout: 'one\n', stderr: expect.stringContaining('line 2'), status: 2 });
});

test('the lines of one command run together', async () => {
  const share = await serve();
  const input =
    "if false; then\n  echo never\nfi\ncat <<'END'\nit's\nexit\nEND\ncmd -- for i in 1 2\ndo echo \\\n$i\ndone\n";
  expect(await share.client([], { input })).toMatchObject({ stdout: "it's\nexit\n1\n2\n", stderr: '', status: 0 });
});

test('each line runs as it arrives, and SIGINT ends the script', async () => {
  const share = await serve();
  const client = share.launchClient([]);
  client.child.stdin.write('echo started; exec sleep 100\necho never\n');
  await expect.poll(client.stdout).toBe('started\n');
  client.child.kill('SIGINT');
  expect(await client.done).toMatchObject({ stdout: 'started\n', status: 130 });
});

test('server_shutdown takes its answer from the next line', async () => {
  const share = await serve();
  expect(await share.client([], { input: 'server_shutdown\nno\n' })).toMatchObject({ status: 1 });
  expect(await share.client(['server_shutdown'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('--yes'),
  });
  expect(await share.client([], { input: 'server_shutdown\nYES\n' })).toMatchObject({ status: 0 });
  expect((await share.server.done).status).toBe(0);
});
