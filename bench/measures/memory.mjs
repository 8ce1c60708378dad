import { readFileSync } from 'node:fs';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { withScope } from '../support/scope.mjs';

const LOOK_MS = 50;

/** The kernel's own high-water mark in MiB, or nothing once the process has ended. */
function peakOf(pid) {
  try {
    const kibibytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
    return kibibytes && kibibytes / 1024;
  } catch (error) {
    if (!['ENOENT', 'ESRCH'].includes(error.code)) throw error;
  }
}

const memory = (direction, kind) => (bench) =>
  withScope(async (defer) => {
    const mebibytes = bench.quick ? 16 : 10_240;
    const ours = await startFakeCmd({ ...bench, defer });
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
      unit: 'MiB',
      series: { 'fake-cmd': [peak] },
      must: 150,
      aim: 100,
    }));
  });

export const memoryDown = memory('from server to client', 'download');
export const memoryUp = memory('from client to server', 'upload');
