import { createHash } from 'node:crypto';
import {
  chmodSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

const LONG_AGO = new Date('2020-02-03T04:05:06Z');

/** A folder with the names and kinds of file that copying tools get wrong. */
export function makeAwkwardTree(root) {
  mkdirSync(join(root, 'sub folder/empty'), { recursive: true });
  const names = [
    'plain',
    'with space',
    'é中文',
    "it's",
    '-rf',
    '.hidden',
    'line\nbreak',
    'back\\slash',
    '$(id) *',
    'long'.repeat(50),
  ];
  for (const name of names) writeFileSync(join(root, name), `content of ${name}`);
  writeFileSync(join(root, 'nothing'), '');
  writeFileSync(join(root, 'sub folder/run'), '#!/bin/sh\n', { mode: 0o750 });
  writeFileSync(join(root, 'sub folder/large'), Buffer.alloc(3_000_000, 'abcdefg'), { mode: 0o400 });
  linkSync(join(root, 'plain'), join(root, 'twin'));
  symlinkSync('sub folder', join(root, 'link'));
  symlinkSync('/no/where', join(root, 'dangling'));
  chmodSync(join(root, 'sub folder/empty'), 0o500);
  for (const path of ['', ...Object.keys(describeTree(root))]) lutimesSync(join(root, path), LONG_AGO, LONG_AGO);
  return root;
}

/** Everything that a copy has to keep, by path. */
export function describeTree(root, folder = '', into = {}) {
  for (const name of readdirSync(join(root, folder))) {
    const path = join(folder, name);
    const stats = lstatSync(join(root, path));
    const content =
      stats.isFile() &&
      createHash('sha1')
        .update(readFileSync(join(root, path)))
        .digest('hex');
    into[path] =
      `${stats.mode.toString(8)} ${Math.floor(stats.mtimeMs / 1000)} ${stats.isSymbolicLink() ? readlinkSync(join(root, path)) : content}`;
    if (stats.isDirectory()) describeTree(root, path, into);
  }
  return into;
}
