// `--update`, `--delete`, `--exclude` and `--dry-run` against rsync. TRANSFER_SEED chooses other trees.
import * as fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { forSuite } from '../support/lifetime.js';
import { needs, programLack } from '../support/needs.js';
import { HAS_BUBBLEWRAP, NO_BUBBLEWRAP } from '../support/users.js';
import { bytes, randomTrees, snapshot, writeTree } from './random-trees.js';
import { openSides } from './sides.js';

const SEED = Number(process.env.TRANSFER_SEED ?? 1);
/** These mean the same to git and to rsync. */
const EXCLUDES = [[], ['b'], ['/a', '*e'], ['tree/', '.*'], ['/a/b', '-*']];

/** Edits that leave a file's size and time as they were, and that change only a mode or a time. */
function editInPlace(root, seed) {
  const paths = Object.keys(snapshot(root)).map((path) => bytes(`${root}/${path}`));
  const files = paths.filter((at) => fs.lstatSync(at).isFile());
  for (const [index, choice] of fc.sample(fc.nat(4), { seed, numRuns: files.length, unbiased: true }).entries()) {
    const at = files[index];
    const { mode, mtime, size } = fs.lstatSync(at);
    if (choice === 0 && size > 0) {
      const data = fs.readFileSync(at);
      data[size - 1] ^= 1;
      fs.chmodSync(at, 0o600);
      fs.writeFileSync(at, data);
      fs.chmodSync(at, mode);
      fs.utimesSync(at, mtime, mtime);
    }
    if (choice === 1) fs.chmodSync(at, mode ^ 0o010);
    if (choice === 2) fs.utimesSync(at, 77, 77);
  }
}

async function expectLikeRsync(sides, direction, profile, seed, patterns) {
  const { path, name, run, shell } = sides.scene();
  shell('mkdir expected actual');
  const excludes = patterns.map((pattern) => `--exclude=${pattern}`);
  const words = [direction, '--profile', profile, '--json', '--update', '--delete', ...excludes];
  const copy = async (...flags) => {
    const { stdout, ...result } = await sides.client([...words, ...flags, `${name}/src/.`, `${name}/actual`]);
    expect(result, `seed ${SEED}`).toMatchObject({ status: 0, stderr: '' });
    return JSON.parse(stdout);
  };
  const replace = (tree) => () => {
    run('chmod -R u+w src; rm -rf src');
    writeTree(`${path}/src`, tree);
    sides.own(path);
  };
  const [one, two] = randomTrees(SEED * 100 + seed, 2);
  const edit = (round) => () => editInPlace(`${path}/src`, SEED + round);
  for (const [round, change] of [replace(one), edit(1), edit(2), replace(two), replace(one)].entries()) {
    change();
    const before = snapshot(`${path}/actual`);
    const planned = await copy('--dry-run');
    expect(snapshot(`${path}/actual`)).toEqual(before);
    // rsync neither splits hard links that are there, nor empties a read-only folder.
    shell('chmod -R u+w expected');
    shell(`rsync -aHI --delete --force ${excludes.map((word) => `'${word}'`).join(' ')} src/ expected`);
    const done = await copy();
    expect(snapshot(`${path}/actual`), `seed ${SEED}, round ${round}`).toEqual(snapshot(`${path}/expected`));
    expect(planned).toMatchObject(done);
    expect(await copy('--dry-run')).toMatchObject({ files: 0, deleted: 0, changes: [] });
  }
}

describe.for(['put', 'get'])('%s', (direction) => {
  if (!needs(programLack('rsync'))) return;
  const sides = forSuite(openSides);

  test.for(EXCLUDES.map((patterns, seed) => ({ patterns, seed })))('excluding $patterns', ({ patterns, seed }) =>
    expectLikeRsync(sides, direction, 'standard', seed, patterns),
  );
  describe('strict', () => {
    if (!needs(HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP)) return;
    test('is as rsync', () => expectLikeRsync(sides, direction, 'strict', 10, []));
  });
  describe('busybox', () => {
    if (!needs(programLack('busybox'))) return;
    test('is as rsync', () => expectLikeRsync(sides, direction, 'busybox', 11, ['b']));
  });
});
