import { expect, test } from 'vitest';
import { clientTerminal, KEY } from '../../support/terminal.js';
import { markedSleep } from '../sandboxes.js';
import { cgroupsOf } from './stage.js';

const stubborn = (sleep) =>
  `trap "echo got INT" INT; trap "echo got TERM" TERM; setsid ${sleep} & while :; do wait; done`;

export function signalCases(stage, { driver }) {
  test('the Ctrl-C ladder shows INT and TERM to the command, and KILL leaves nothing', async () => {
    const { sleep, count } = markedSleep();
    const terminal = clientTerminal(stage.share, ['--', stubborn(sleep)]);
    await expect.poll(count).toBe(1);
    for (const signal of ['INT', 'TERM']) {
      terminal.type(KEY.ctrl('c'));
      await terminal.waitFor(`got ${signal}`);
    }
    terminal.type(KEY.ctrl('c'));
    expect([await terminal.exited, count()]).toEqual([137, 0]);
  });

  test('signals the whole process group', async () => {
    const { sleep, count } = markedSleep();
    const command = stage.start(`trap : TERM; ${sleep} | ${sleep}; echo "\${PIPESTATUS[*]}"`);
    await expect.poll(count).toBe(2);
    command.kill('SIGTERM');
    expect((await command.done).stdout).toBe('143 143\n');
  });

  test.for(['SIGINT', 'SIGTERM', 'SIGKILL'])('loses no %s that is sent at once', async (signal) => {
    let ending;
    // Slurm now and then queues a job for a moment, and the signal then rightly cancels it.
    do {
      const command = stage.start('sleep 20');
      command.kill(signal);
      ending = await command.done;
    } while (driver === 'slurm' && ending.reason === 'cancelled');
    expect(ending).toMatchObject({ reason: 'signal', signal });
  });

  test('a timeout sends TERM, and gives 124', async () => {
    const { sleep, count } = markedSleep();
    const line = `trap "echo got TERM; exit" TERM; ${sleep} & wait`;
    const result = await stage.run(line, { limits: { timeout: 1 } });
    expect([result, count()]).toMatchObject([{ reason: 'timeout', status: 124, stdout: 'got TERM\n' }, 0]);
  });

  test('ends what a command left in the background', async () => {
    const { sleep, count } = markedSleep();
    const command = stage.start(`(trap '' TERM; exec ${sleep}) & (set -m; ${sleep} &); read; exit 3`);
    await expect.poll(count).toBe(2);
    command.stdin.end();
    expect([(await command.done).status, count()]).toEqual([3, 0]);
  });
}

/** These end the stage's server, so they come last. */
export function serverEndCases(stage) {
  const remains = ({ child }) => [...cgroupsOf(child.pid), ...stage.temporaryFiles(), ...stage.leftovers()];

  test('a server that stops ends its commands, and leaves no process, container, cgroup or temporary file', async () => {
    const { sleep, count } = markedSleep();
    stage.start(`setsid ${sleep} & ${sleep}`);
    await expect.poll(count).toBe(2);
    stage.server.child.kill('SIGTERM');
    await stage.server.done;
    expect([count(), remains(stage.server)]).toEqual([0, []]);
  });

  test('commands die with a killed server, and the next one removes its cgroups', async () => {
    const { sleep, count } = markedSleep();
    const server = await stage.startServer();
    const client = stage.share.launchClient(['--', `trap '' HUP TERM; ${sleep} & ${sleep}`]);
    await expect.poll(count).toBe(2);
    server.child.kill('SIGKILL');
    client.child.kill('SIGKILL');
    await expect.poll(count).toBe(0);
    await expect.poll(stage.leftovers).toEqual([]);
    await stage.startServer();
    expect(remains(server)).toEqual([]);
  });
}
