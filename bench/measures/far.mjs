// fake-cmd on a share that is far away, against an sshd at the same distance.
import { farMountLack } from '../../test/support/far-mount.js';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { startOpenSsh } from '../contenders/openssh.mjs';
import { makeFarPlace, whereOf } from '../support/places.mjs';
import { interleave, openProbes } from '../support/sampling.mjs';
import { Lack, withScope } from '../support/scope.mjs';

const GAP_MS = 100;
const USUAL_LAYOUTS = [
  { roundTripMs: 20, sides: 'client' },
  { roundTripMs: 2, sides: 'client' },
  { roundTripMs: 20, sides: 'both' },
];

function layoutsOf({ distance, sides, quick }, usual) {
  if (distance !== undefined || sides) return [{ roundTripMs: distance ?? 20, sides: sides ?? 'client' }];
  return quick ? [{ roundTripMs: 2, sides: 'both' }] : usual;
}

async function startContenders(bench, layout) {
  const place = await makeFarPlace(bench, layout);
  const ours = await startFakeCmd({ ...bench, newPlace: () => place });
  // A user's first run makes a key and compiles the client.
  await ours.oneShot(bench.defer).sample();
  return { 'fake-cmd': ours, ssh: await startOpenSsh(bench, layout.roundTripMs) };
}

/** They take seconds to start, so all measures share them. */
const started = new Map();

function contendersAt(bench, layout) {
  const name = JSON.stringify(layout);
  if (!started.has(name)) started.set(name, startContenders({ ...bench, defer: bench.deferToEnd }, layout));
  return started.get(name);
}

/** `sample(bench)` gives the series of one layout. The targets are for a client that is far, and a server that is not. */
export const atEachDistance =
  (title, sample, targets, usual = USUAL_LAYOUTS) =>
  async (bench) => {
    const lack = farMountLack();
    const rows = [];
    for (const layout of layoutsOf(bench, usual)) {
      rows.push({
        title: title(bench),
        where: whereOf(layout),
        unit: 'ms',
        against: 'ssh',
        ...(layout.sides === 'client' && targets),
        series: lack
          ? { 'fake-cmd': new Lack(lack) }
          : await withScope(async (defer) =>
              sample({ ...bench, defer, contenders: await contendersAt(bench, layout) }),
            ),
      });
    }
    return rows;
  };

const timed = (title, kind, plan, targets) =>
  atEachDistance(
    () => title,
    async (bench) => interleave(bench, await openProbes(bench, kind), { gapMs: GAP_MS, ...plan }),
    targets,
  );

export const oneShot = timed('one-shot `true`', 'oneShot', { turns: 3, perTurn: 3, leadIn: 1 }, { must: 2, aim: 1 });
export const typed = timed(
  '`true` at the prompt',
  'typed',
  { turns: 3, perTurn: 6, leadIn: 1 },
  { must: 1.3, aim: 0.7 },
);
export const key = timed(
  'a key that the far side answers',
  'answer',
  { turns: 3, perTurn: 10, leadIn: 1 },
  { must: 1.7, aim: 1.2 },
);

const PREDICTED_LAYOUT = { roundTripMs: 50, sides: 'client' };

/** At a distance where prediction turns itself on, however few round trips a key takes. */
export async function predicted(bench) {
  const title = `a key or backspace on the screen, predicted, the client ${PREDICTED_LAYOUT.roundTripMs} ms away`;
  const lack = farMountLack();
  if (lack) return [{ title, unit: 'ms', series: { 'fake-cmd': new Lack(lack) } }];
  const place = await makeFarPlace(bench, PREDICTED_LAYOUT);
  const contenders = { 'fake-cmd': await startFakeCmd({ ...bench, newPlace: () => place }) };
  const probes = await openProbes({ ...bench, contenders }, 'shown');
  const series = await interleave(bench, probes, { turns: 1, perTurn: 40, leadIn: 2, gapMs: 2 * GAP_MS });
  return [{ title, unit: 'ms', series, must: 5, aim: 2 }];
}

/** Times `work(probe)` for each contender. A quick run takes one sample. */
export async function timeEach(bench, kind, turns, work) {
  const probes = await openProbes(bench, kind);
  for (const probe of Object.values(probes)) {
    if (!(probe instanceof Lack)) probe.sample = () => work(probe);
  }
  return interleave({ ...bench, quick: false }, probes, { turns: bench.quick ? 1 : turns, gapMs: GAP_MS });
}

const mebibytesOf = ({ quick }) => (quick ? 4 : 64);
const bulk = (direction, kind) =>
  atEachDistance(
    (bench) => `${mebibytesOf(bench)} MiB ${direction}, the whole process`,
    (bench) => timeEach(bench, kind, 5, (probe) => probe.whole(mebibytesOf(bench))),
    { must: 1.5, aim: 0.8 },
  );

export const download = bulk('down', 'download');
export const upload = bulk('up', 'upload');
