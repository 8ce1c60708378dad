import { setTimeout as pause } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { markedSleep } from '../sandboxes.js';

const terminal = { columns: 100, rows: 30 };

export function terminalCases(stage) {
  test('has /dev/tty, TERM and a size that follows a resize', async () => {
    const script = 'trap "stty size; exit" WINCH; echo $TERM >/dev/tty; stty size; while :; do sleep 0.02; done';
    const command = stage.start(script, { terminal });
    await expect.poll(command.output).toMatch(/^xterm.*\r\n30 100\r\n$/);
    command.resize(50, 10);
    expect((await command.done).stdout).toMatch(/\n10 50\r\n$/);
  });

  test('echoes, and passes every key and bytes that are not text', async () => {
    const command = stage.start("read word; stty raw -echo; printf '\\377\\303'; head -c 3", { terminal });
    command.stdin.write('typed\n');
    await expect.poll(command.output).toMatch('\ufffd');
    // An engine would take the first two for its detach keys.
    command.stdin.write('\x10\x11\x03');
    expect((await command.done).bytes.toString('latin1')).toBe('typed\r\n\xff\xc3\x10\x11\x03');
  });

  test("a terminal's last bytes reach a reader that pauses", async () => {
    const remote = stage.spawn(['head', '-c', '2000000', '/dev/zero'], { terminal });
    let length = 0;
    for await (const chunk of remote.stdout) length += await pause(2, chunk.length);
    expect([length, (await remote).status]).toEqual([2_000_000, 0]);
  });

  test('gives bash job control, and signals the foreground job', async () => {
    const { sleep, count } = markedSleep();
    const shell = stage.start(['bash', '--norc'], { terminal });
    shell.stdin.write(`${sleep}\n`);
    await expect.poll(count).toBe(1);
    shell.stdin.write('\x1a');
    await expect.poll(shell.output).toContain('Stopped');
    shell.stdin.write(`kill -9 %1; ${sleep} | ${sleep} | ${sleep}\n`);
    await expect.poll(count).toBe(3);
    shell.kill('SIGTERM');
    await expect.poll(count).toBe(0);
    shell.stdin.write(`${sleep}\n`);
    await expect.poll(count).toBe(1);
    shell.stdin.write('\x03');
    await expect.poll(count).toBe(0);
    shell.stdin.write('exit\n');
    expect(await shell.done).toMatchObject({ reason: 'exited', status: 130 });
    expect(shell.output()).not.toMatch(/no job control|cannot set/);
  });
}
