// Files with holes, and sources that are saved again while they are copied.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { filesUnder } from '../support/folders.js';
import { json, output } from '../support/jobs.js';
import { needsPrograms } from '../support/needs.js';
import { openSides } from './sides.js';

const MiB = 2 ** 20;
const roomOf = (path) => 512 * fs.statSync(path).blocks;

function writeAt(path, position, data) {
  const file = fs.openSync(path, fs.existsSync(path) ? 'r+' : 'w');
  fs.writeSync(file, data, 0, data.length, position);
  fs.closeSync(file);
}

function makeSparse(path, size, extents) {
  fs.writeFileSync(path, '');
  fs.truncateSync(path, size);
  for (const [position, length] of extents) writeAt(path, position, randomBytes(length));
}

/** Starts a transfer, and suspends it once a staged file has over 2 MiB. */
async function suspended(share, words, to) {
  const client = share.launchClient(words);
  await expect.poll(() => filesUnder(to).some(({ size }) => size > 2 * MiB), { interval: 2 }).toBe(true);
  client.child.kill('SIGSTOP');
  return client;
}

async function interrupt(share, client) {
  for (const signal of ['SIGINT', 'SIGCONT']) client.child.kill(signal);
  expect((await client.done).status).toBe(130);
  await expect.poll(() => json(share, 'ls-cmd')).toEqual([]);
}

const spaced = (count) => Array.from({ length: count }, (_, index) => [index * 65_536 + 5, 100]);
const SPARSE = {
  'only a hole': [200 * MiB, []],
  'a hole at the end': [8 * MiB + 7, [[0, 10]]],
  'a hole at the start': [8 * MiB + 3, [[8 * MiB, 3]]],
  small: [40_000, [[20_000, 1]]],
  // A tar header holds 4 extents, and each further block 21.
  ...Object.fromEntries([3, 4, 24, 25, 100].map((count) => [`${count} extents`, [8 * MiB, spaced(count)]])),
  [`a long name ${'x'.repeat(120)}`]: [MiB, [[500_000, 9000]]],
};

describe.for(['put', 'get'])('%s', (direction) => {
  async function scene() {
    const share = await serve();
    const [from, to] = direction === 'put' ? [share.clientHome, share.work] : [share.work, share.clientHome];
    return { share, from, to };
  }

  test('keeps holes as cp -a does, and makes none in a file that has none', async () => {
    const { share, from, to } = await scene();
    fs.mkdirSync(join(from, 'tree'));
    for (const [name, [size, extents]] of Object.entries(SPARSE)) makeSparse(join(from, 'tree', name), size, extents);
    fs.linkSync(join(from, 'tree/small'), join(from, 'tree/link'));
    fs.writeFileSync(join(from, 'tree/dense'), Buffer.alloc(MiB));
    execFileSync('cp', ['-a', 'tree', 'by-cp'], { cwd: from });
    await output(share, direction, 'tree', '.');
    execFileSync('diff', ['-r', join(from, 'tree'), join(to, 'tree')]);
    for (const name of fs.readdirSync(join(from, 'tree'))) {
      // A filesystem may take a block or two for its list of a file's extents.
      const difference = Math.abs(roomOf(join(to, 'tree', name)) - roomOf(join(from, 'by-cp', name)));
      expect(difference, name).toBeLessThanOrEqual(8192);
    }
  });

  test('keeps them when it is resumed', async () => {
    const { share, from, to } = await scene();
    const extents = [
      [0, MiB],
      [50 * MiB, 90 * MiB],
      [190 * MiB, 5],
    ];
    makeSparse(join(from, 'big'), 200 * MiB, extents);
    await interrupt(share, await suspended(share, [direction, 'big', '.'], to));
    expect((await json(share, direction, 'big', '.')).resumedBytes).toBeGreaterThan(2 * MiB);
    execFileSync('cmp', [join(from, 'big'), join(to, 'big')]);
    expect(roomOf(join(to, 'big'))).toBeLessThan(92 * MiB);
  });
});

test("put of a sparse file works with busybox's tar, which fills the holes", async (context) => {
  needsPrograms(context, 'busybox');
  const sides = await openSides();
  const scene = sides.scene();
  scene.shell('truncate -s 3M f; echo end >>f');
  expect(await sides.client(['put', '--profile', 'busybox', `${scene.name}/f`, `${scene.name}/g`])).toMatchObject({
    status: 0,
  });
  scene.shell('cmp f g');
});

describe('a source of put', () => {
  const [OLD, NEW] = [1, 2].map((byte) => Buffer.alloc(100 * MiB, byte));

  /** Suspends it while it completes the file. */
  async function secondAttempt(share, first) {
    await interrupt(share, first);
    const largest = () => Math.max(...filesUnder(share.work).map(({ size }) => size));
    const staged = largest();
    const client = share.launchClient(['put', 'tree', '.']);
    await expect.poll(largest, { interval: 2 }).toBeGreaterThan(staged);
    client.child.kill('SIGSTOP');
    return client;
  }

  async function putWhile(change, { resumed = false } = {}) {
    const share = await serve();
    const [from, to] = [share.clientHome, share.work].map((folder) => join(folder, 'tree'));
    for (const folder of [from, to]) fs.mkdirSync(folder);
    fs.writeFileSync(join(from, 'big'), OLD);
    fs.utimesSync(join(from, 'big'), 1000, 1000);
    fs.linkSync(join(from, 'big'), join(from, 'link'));
    fs.writeFileSync(join(from, 'other'), 'other');
    fs.writeFileSync(join(to, 'big'), 'before');
    const first = await suspended(share, ['put', 'tree', '.'], share.work);
    const client = resumed ? await secondAttempt(share, first) : first;
    change(join(from, 'big'));
    client.child.kill('SIGCONT');
    return { ...(await client.done), arrived: fs.readFileSync(join(to, 'big')), names: fs.readdirSync(to) };
  }

  test.for([
    ['in place', (path) => writeAt(path, 0, NEW)],
    ['in place, during a second attempt', (path) => writeAt(path, 0, NEW), { resumed: true }],
    ['longer', (path) => fs.writeFileSync(path, Buffer.concat([NEW, Buffer.of(2)]))],
    ['with its old time', (path) => (writeAt(path, 0, NEW), fs.utimesSync(path, 1000, 1000))],
  ])('that is saved again %s is left out', async ([, change, options]) => {
    const { status, stderr, arrived, names } = await putWhile(change, options);
    expect([status, String(arrived.subarray(0, 10)), names]).toEqual([1, 'before', ['big', 'other']]);
    expect(stderr).toContain('left out tree/big: it changed while it was being copied');
  });

  test.for([
    ['grows', (path) => fs.appendFileSync(path, 'more')],
    ['is renamed over', (path) => (fs.writeFileSync(`${path}.new`, NEW), fs.renameSync(`${path}.new`, path))],
  ])('that only %s arrives as it was', async ([, change]) => {
    const { status, stderr, arrived } = await putWhile(change);
    expect([status, stderr, arrived.equals(OLD)]).toEqual([0, '', true]);
  });
});
