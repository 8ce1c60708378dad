// The container that a server starts ahead of need.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { serve } from '../support/commands.js';
import { connectTo } from '../support/library.js';
import { CONTAINER_DRIVERS } from './sandboxes.js';

/** Empty if the process has gone, as a container may at any moment: every new mount on the machine outdates it. */
function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

/** Those of its main thread, which starts all of them. */
const childrenOf = (pid) => (readProc(pid, `task/${pid}/children`).match(/\d+/g) ?? []).map(Number);
const descendants = (pid) => childrenOf(pid).flatMap((child) => [child, ...descendants(child)]);

/** The shell that waits for a command, and when it started. */
function waitingIn({ child }) {
  const pid = descendants(child.pid).find((id) => /^\/bin\/sh\0-c\0echo fake-cmd:ready/.test(readProc(id, 'cmdline')));
  const started = readProc(pid, 'stat').split(' ')[21];
  return started && { pid, started };
}

/** A line's shell takes the place of the one that waited, so it has that one's start time. */
const STARTED = 'cut -d" " -f22 /proc/$$/stat; true';

async function withSpare(driver) {
  const share = await serve(['--driver', driver]);
  const shell = await connectTo(share);
  const spare = () => vi.waitUntil(() => waitingIn(share.server), { timeout: 30_000, interval: 20 });
  await shell.run('true');
  return { share, shell, spare };
}

test.for(CONTAINER_DRIVERS)(
  '$driver: a waiting container runs the next command like the last, and no other',
  async ({ driver, missing }, { skip }) => {
    skip(missing, `${driver} does not work here`);
    const { shell, spare } = await withSpare(driver);
    // A mount that another test makes or removes rightly outdates the container, so this may take several tries.
    let first;
    const usesSpare = async () => (first = await spare()).started === (await shell.run(STARTED)).stdout;
    await expect.poll(usesSpare).toBe(true);

    const second = await spare();
    expect(second.pid).not.toBe(first.pid);
    expect((await shell.run(STARTED, { limits: { memory: 2 ** 28 } })).stdout).not.toBe(second.started);
  },
);

test('a waiting container that was killed costs no command', async ({ skip }) => {
  skip(CONTAINER_DRIVERS[0].missing, 'bubblewrap does not work here');
  const { share, shell, spare } = await withSpare('bubblewrap');
  process.kill((await spare()).pid, 'SIGKILL');
  await expect
    .poll(() => descendants(share.server.child.pid).some((id) => readProc(id, 'comm') === 'bwrap\n'))
    .toBe(false);
  expect((await shell.run('echo fine')).stdout).toBe('fine');
});

test('a command sees a disk that was mounted while a container waited', async ({ skip }) => {
  skip(CONTAINER_DRIVERS[0].missing, 'bubblewrap does not work here');
  const { share, shell, spare } = await withSpare('bubblewrap');
  await spare();
  const disk = join(share.work, 'disk');
  mkdirSync(disk);
  skip(spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'test', disk]).status !== 0, 'mounting needs root');
  onTestFinished(() => void spawnSync('umount', ['--lazy', disk]));
  writeFileSync(join(disk, 'file'), 'mounted');
  expect((await shell.run('cat disk/file')).stdout).toBe('mounted');
});

test('containers are started by a few shells that stay, and killing those costs no command', async ({ skip }) => {
  skip(CONTAINER_DRIVERS[0].missing, 'bubblewrap does not work here');
  const { share, shell, spare } = await withSpare('bubblewrap');
  const { pid } = share.server.child;
  const residents = () => childrenOf(pid).filter((id) => readProc(id, 'cmdline').startsWith('/bin/sh\0-s\0'));
  const statuses = [0, 3, 130, 137, 255, 0, 1, 2];
  const results = await Promise.all(statuses.map((status) => shell.run(`exit ${status}`, { reject: false })));
  expect(results).toMatchObject(statuses.map((exitCode) => ({ exitCode })));
  await spare();
  expect(residents().length).toBeGreaterThan(0);
  expect(residents().length).toBeLessThanOrEqual(3);

  const killed = residents();
  for (const id of killed) process.kill(id, 'SIGKILL');
  await expect.poll(() => residents().filter((id) => killed.includes(id))).toEqual([]);
  expect((await shell.run('echo fine')).stdout).toBe('fine');
});
