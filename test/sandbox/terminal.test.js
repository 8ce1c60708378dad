import { createHash, randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { beforeEach, describe, expect, test } from 'vitest';
import { argv, DRIVERS, line, markedSleep, MiB, open, runElsewhere } from './sandboxes.js';

const terminal = { columns: 100, rows: 30, term: 'xterm-test', echo: true };

describe.for(DRIVERS)('$driver', ({ driver, missing }) => {
  beforeEach(({ skip }) => skip(missing, `${driver} does not work here`));

  test('has /dev/tty, TERM and a size that follows a resize', async () => {
    const { start } = await open(driver);
    const script = 'trap "stty size; exit" WINCH; echo $TERM >/dev/tty; stty size; while :; do sleep 0.02; done';
    const command = await start(line(script, { terminal }));
    await expect.poll(command.output).toBe('xterm-test\r\n30 100\r\n');
    command.resize({ columns: 50, rows: 10 });
    expect((await command.done).stdout).toMatch(/\n10 50\r\n$/);
    command.resize({ columns: 60, rows: 10 });
  });

  test('echoes only if asked to, and passes bytes that are not text', async () => {
    const { start } = await open(driver);
    for (const echo of [true, false]) {
      const command = await start(line("read word; printf '\\377\\303'", { terminal: { ...terminal, echo } }));
      command.stdin.write('typed\n');
      expect((await command.done).bytes.toString('latin1')).toBe(`${echo ? 'typed\r\n' : ''}\xff\xc3`);
    }
  });

  test('gives bash job control, and signals the foreground job', async () => {
    const { start } = await open(driver);
    const { sleep, count } = markedSleep();
    const shell = await start(argv(['bash', '--norc'], { terminal }));
    shell.stdin.write(`${sleep}\n`);
    await expect.poll(count).toBe(1);
    shell.stdin.write('\x1a');
    await expect.poll(shell.output).toContain('Stopped');
    shell.stdin.write(`kill -9 %1; ${sleep} | ${sleep} | ${sleep}\n`);
    await expect.poll(count).toBe(3);
    shell.signal('SIGTERM');
    await expect.poll(count).toBe(0);
    shell.stdin.write(`${sleep}\n`);
    await expect.poll(count).toBe(1);
    shell.stdin.write('\x03');
    await expect.poll(count).toBe(0);
    shell.stdin.write('exit\n');
    expect(await shell.done).toMatchObject({ reason: 'exited', status: 130 });
    expect(shell.output()).not.toMatch(/no job control|cannot set/);
  });
});

test('the last bytes reach a reader that pauses, 200 times', async () => {
  const { sandbox } = await open('auto');
  async function lengths(runs) {
    const found = [];
    while (found.length < runs) {
      const command = await sandbox.start(argv(['head', '-c', '200000', '/dev/zero'], { terminal }));
      let length = 0;
      for await (const chunk of command.stdout) length += await pause(2, chunk.length);
      found.push(length);
    }
    return found;
  }
  expect((await Promise.all([50, 50, 50, 50].map(lengths))).flat()).toEqual(Array(200).fill(200_000));
});

test('output waits for a reader that comes only after the end', async () => {
  const { sandbox } = await open('auto');
  const command = await sandbox.start(argv(['head', '-c', '30000', '/dev/zero'], { terminal }));
  await command.ended;
  expect(Buffer.concat(await command.stdout.toArray())).toHaveLength(30_000);
});

test('a terminal holds back whichever side is ahead', async () => {
  const { sandbox, settings } = await open('auto');
  const file = (name) => join(settings.startFolder, name);
  const data = randomBytes(4 * MiB);
  const flood = `{ head -c ${data.length} /dev/zero; touch flooded; } &`;
  const script = `stty raw -echo; ${flood} touch raw; until [ -e go ]; do sleep 0.01; done; wait; head -c ${data.length} | sha256sum`;
  const command = await sandbox.start(line(script, { terminal }));
  await expect.poll(() => existsSync(file('raw'))).toBe(true);
  command.stdin.write(data);
  await expect.poll(() => command.stdout.readableLength).toBeGreaterThanOrEqual(command.stdout.readableHighWaterMark);
  expect([command.stdin.writableLength, existsSync(file('flooded'))]).toEqual([data.length, false]);
  writeFileSync(file('go'), '');
  const output = Buffer.concat(await command.stdout.toArray());
  expect(output.subarray(data.length).toString()).toContain(createHash('sha256').update(data).digest('hex'));
});

test('without node-pty a terminal is refused, and pipes work', async () => {
  const [, refused, piped] = await runElsewhere('auto', [line('true', { terminal }), line('echo hi')]).results();
  expect(refused).toEqual({ kind: 'refused', message: expect.stringMatching(/needs node-pty.*\nInstall make, g\+\+/) });
  expect(piped.stdout).toBe('hi\n');
});
