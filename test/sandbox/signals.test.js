import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { ownCgroup } from '../../src/server/sandbox/caps/hierarchy.js';
import { temporaryFolder } from '../support/commands.js';
import { DRIVERS, line, markedSleep, open, runElsewhere } from './sandboxes.js';

function cgroupsOf(pid) {
  const parents = [ownCgroup('memory'), ownCgroup('pids'), ownCgroup('cpuacct'), ownCgroup()].filter(Boolean);
  return parents.flatMap((parent) => readdirSync(parent)).filter((name) => name.match(`^fake-cmd-\\d+-${pid}-`));
}

describe.for(DRIVERS)('$driver', ({ driver, missing }) => {
  beforeEach(({ skip }) => skip(missing, `${driver} does not work here`));

  test('shows INT and TERM to a command that traps them, and KILL leaves nothing', async () => {
    const { start } = await open(driver);
    const { sleep, count } = markedSleep();
    const traps = 'trap "echo INT" INT; trap "echo TERM" TERM';
    const command = await start(line(`${traps}; setsid ${sleep} & while :; do wait; done`));
    await expect.poll(count).toBe(1);
    command.signal('SIGINT');
    await expect.poll(command.output).toBe('INT\n');
    command.signal('SIGTERM');
    await expect.poll(command.output).toBe('INT\nTERM\n');
    command.signal('SIGKILL');
    expect(await command.done).toMatchObject({ reason: 'signal', signal: 'SIGKILL', status: 137 });
    expect(count()).toBe(0);
  });

  test('signals the whole process group', async () => {
    const { start } = await open(driver);
    const { sleep, count } = markedSleep();
    const command = await start(line(`trap : TERM; ${sleep} | ${sleep}; echo "\${PIPESTATUS[*]}"`));
    await expect.poll(count).toBe(2);
    command.signal('SIGTERM');
    expect((await command.done).stdout).toBe('143 143\n');
  });

  test('loses no signal that is sent at once', async () => {
    const { start } = await open(driver);
    for (const signal of Array(5).fill(['SIGINT', 'SIGTERM', 'SIGKILL']).flat()) {
      const command = await start(line('sleep 20'));
      command.signal(signal);
      expect(await command.done).toMatchObject({ reason: 'signal', signal });
    }
  });

  test('ends what a command left in the background', async () => {
    const { start } = await open(driver);
    const { sleep, count } = markedSleep();
    const command = await start(line(`nohup ${sleep} & (set -m; ${sleep} &); read; exit 3`, { input: true }));
    await expect.poll(count).toBe(2);
    command.stdin.end();
    expect(await command.done).toMatchObject({ status: 3 });
    expect(count()).toBe(0);
  });

  test('ends running and starting commands when closed', async () => {
    const { start, sandbox } = await open(driver);
    const { sleep, count } = markedSleep();
    const running = await start(line(sleep));
    const starting = start(line(sleep)).catch((error) => error);
    await sandbox.close();
    expect((await running.done).status).toBe(137);
    expect((await starting).message).toBe('the server is stopping');
    expect([count(), cgroupsOf(process.pid)]).toEqual([0, []]);
  });

  test('dies with a killed server, whose cgroups the next one removes', async () => {
    const { sleep, count } = markedSleep();
    const server = runElsewhere(driver, [line(`trap '' HUP TERM; ${sleep} & ${sleep}`)]);
    await expect.poll(count).toBe(2);
    server.child.kill('SIGKILL');
    await server.done;
    await expect.poll(count).toBe(0);
    await open(driver);
    expect(cgroupsOf(server.child.pid)).toEqual([]);
  });

  test("is not hit by a Ctrl-C in the server's terminal", async () => {
    const cwd = temporaryFolder();
    const specs = [line('touch up; until [ -e go ]; do sleep 0.01; done', { cwd }), line('true')];
    const server = runElsewhere(driver, specs, { detached: true });
    await expect.poll(() => existsSync(join(cwd, 'up'))).toBe(true);
    process.kill(-server.child.pid, 'SIGINT');
    await expect.poll(server.stderr).toContain('interrupted');
    writeFileSync(join(cwd, 'go'), '');
    expect((await server.results()).slice(1)).toMatchObject([{ status: 0 }, { status: 0 }]);
  });
});
