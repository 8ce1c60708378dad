// For vitest inside the guest; run.mjs starts it.
import { BaseSequencer } from 'vitest/node';

/** Files named idle*.test.js start first, so that the others run while they wait. */
class IdleFirst extends BaseSequencer {
  async sort(files) {
    const idles = ({ moduleId }) => Number(/\/idle[^/]*$/.test(moduleId));
    return files.toSorted((a, b) => idles(b) - idles(a) || a.moduleId.localeCompare(b.moduleId));
  }
}

export default {
  test: {
    dir: 'test/shares',
    setupFiles: ['test/shares/support/turns.js'],
    sequence: { sequencer: IdleFirst },
    maxWorkers: 2,
    cache: false,
    reporters: ['verbose'],
    testTimeout: 600_000,
    hookTimeout: 600_000,
    // Each look costs the one slow processor that the commands run on too.
    expect: { poll: { timeout: 60_000, interval: 50 } },
  },
};
