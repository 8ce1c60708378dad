import { farMountLack } from '../../test/support/far-mount.js';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { makeFarPlace, whereOf } from '../support/places.mjs';
import { peakOf } from '../support/process-tree.mjs';
import { Lack, withScope } from '../support/scope.mjs';

const LOOK_MS = 50;

const memory = (direction, kind, far) => (bench) =>
  withScope(async (defer) => {
    const mebibytes = bench.quick ? 16 : far ? 512 : 10_240;
    const here = { ...bench, defer };
    const place = far ? await makeFarPlace(here, far) : bench.newPlace();
    const ours = await startFakeCmd({ ...here, newPlace: () => place });
    let client;
    await ours[kind](defer).move(mebibytes, (pid) => {
      client = peakOf(pid);
      const timer = setInterval(() => {
        client = peakOf(pid) ?? client;
        if (bench.signal.aborted && peakOf(pid)) process.kill(pid);
      }, LOOK_MS);
      defer(() => clearInterval(timer));
    });
    return Object.entries({ client, server: peakOf(ours.own.serverPid) }).map(([side, peak]) => ({
      title: `peak resident memory of the ${side}, ${mebibytes} MiB ${direction}`,
      where: far && whereOf(far),
      unit: 'MiB',
      series: { 'fake-cmd': [peak] },
      must: 150,
      aim: 100,
    }));
  });

export const memoryDown = memory('from server to client', 'download');
export const memoryUp = memory('from client to server', 'upload');

/** With both sides far, each has its largest buffers. */
export async function memoryFar(bench) {
  const lack = farMountLack();
  const layout = { roundTripMs: bench.distance ?? (bench.quick ? 2 : 20), sides: bench.sides ?? 'both' };
  if (lack) return [{ title: 'peak resident memory', where: whereOf(layout), series: { 'fake-cmd': new Lack(lack) } }];
  return [...(await memory('down', 'download', layout)(bench)), ...(await memory('up', 'upload', layout)(bench))];
}
