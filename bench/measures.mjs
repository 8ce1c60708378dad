// What is measured, whoever does it. A contender's probe has `once()`, which does the thing once, and may have `close()`.
import { setTimeout as sleep } from 'node:timers/promises';

const MIB = 2 ** 20;
/** A quick typist. Keys sent back to back would never let polling slow down. */
const KEY_GAP_MS = 50;

async function milliseconds(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

const rate = {
  unit: 'MiB/s',
  higherIsBetter: true,
  warmUps: 0,
  samples: 5,
  async sample(probe, { quick }) {
    const mebibytes = quick ? 4 : 1024;
    return (1000 * mebibytes) / (await milliseconds(() => probe.once(mebibytes * MIB)));
  },
};

export const MEASURES = {
  command: {
    title: 'command in an open session',
    unit: 'ms',
    warmUps: 10,
    samples: 200,
    sample: (probe) => milliseconds(probe.once),
  },
  echo: {
    title: 'keystroke echo',
    unit: 'ms',
    warmUps: 10,
    samples: 200,
    sample: (probe) => sleep(KEY_GAP_MS).then(() => milliseconds(probe.once)),
  },
  download: { title: 'bulk, server to client', ...rate },
  upload: { title: 'bulk, client to server', ...rate },
};
