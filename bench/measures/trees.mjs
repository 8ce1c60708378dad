// `put` of a source tree, against `rsync -a` over ssh.
import { equal } from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { launch } from '../support/processes.mjs';
import { interleave, milliseconds } from '../support/sampling.mjs';
import { atEachDistance, timeEach } from './far.mjs';

const LAYOUTS = [{ roundTripMs: 20, sides: 'client', serverMs: 2 }];
const TARGETS = { must: 1.3, aim: 0.8 };
const FILES_PER_FOLDER = 50;
const filesOf = ({ quick }) => (quick ? 20 : 2000);

/** Files of 100 bytes to `most`. */
function makeTree({ newPlace }, count, most = 8192) {
  const root = join(newPlace().home, 'tree');
  for (let index = 0; index < count; index++) {
    const folder = join(root, `folder${Math.floor(index / FILES_PER_FOLDER)}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `file${index}`), randomBytes(100 + ((index * 977) % (most - 100))));
  }
  return root;
}

export const put = atEachDistance(
  (bench) => `\`put\` of ${filesOf(bench)} small files (for ssh, \`rsync -a\`)`,
  (bench) => {
    const source = makeTree(bench, filesOf(bench));
    return timeEach(bench, 'copyTree', 7, async (probe) => {
      const { took, place } = await probe.copy(source);
      const files = readdirSync(place, { recursive: true }).filter((path) => path.includes('/file'));
      equal(files.length, filesOf(bench), 'files were lost');
      return took;
    });
  },
  TARGETS,
  LAYOUTS,
);

/** Times an update of a copy of `source`, which the first call makes. */
async function updateOnce(probe, source) {
  probe.place ??= (await probe.copy(source, ['--update'])).place;
  return (await probe.copy(source, ['--update'], probe.place)).took;
}

export const update = atEachDistance(
  () => '`put --update` of the same, unchanged',
  (bench) => {
    const source = makeTree(bench, filesOf(bench));
    return timeEach(bench, 'copyTree', 7, (probe) => updateOnce(probe, source));
  },
  TARGETS,
  LAYOUTS,
);

export const watch = atEachDistance(
  () => 'a save in that tree, until `put --watch` has it in place',
  async (bench) => {
    const source = makeTree(bench, filesOf(bench));
    const { client, options } = bench.contenders['fake-cmd'].own;
    const place = join(options.cwd, 'watched');
    await launch(bench.defer, [...client, 'put', '--watch', source, place], options).said('up to date');
    const [ours, theirs] = [source, place].map((root) => join(root, 'folder0/file0'));
    const sample = () =>
      milliseconds(async () => {
        const text = randomBytes(1000).toString('hex');
        writeFileSync(`${source}.new`, text);
        renameSync(`${source}.new`, ours);
        while (!existsSync(theirs) || readFileSync(theirs, 'utf8') !== text) await sleep(2, undefined, bench);
      });
    return interleave(bench, { 'fake-cmd': { sample } }, { turns: 1, perTurn: 15, leadIn: 1, gapMs: 1300 });
  },
  { against: undefined, must: 300 },
  LAYOUTS,
);

export async function largeUpdate(bench) {
  const [few, many] = bench.quick ? [20, 200] : [20_000, 200_000];
  const probes = {};
  for (const [name, count] of [
    ['fake-cmd', many],
    [`${few} files`, few],
  ]) {
    const [source, probe] = [makeTree(bench, count, 200), (await startFakeCmd(bench)).copyTree(bench.defer)];
    probes[name] = { sample: () => updateOnce(probe, source) };
  }
  const series = await interleave(bench, probes, { turns: 3, leadIn: 1 });
  return [
    { title: `\`put --update\` of ${many} unchanged files`, unit: 'ms', against: `${few} files`, must: 10, series },
  ];
}
