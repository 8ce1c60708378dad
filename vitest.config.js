import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** Vitest starts the largest files first. The conformance suite's is small, and would run on alone for minutes. */
class ConformanceFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!moduleId.endsWith('/conformance.test.js'));
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    exclude: [
      'test/bench/**',
      'test/shares/**',
      'test/real-folders/**',
      'test/package/**',
      'test/soak/**',
      'test/windows/**',
    ],
    // Most of a test's time is spent waiting for other processes.
    maxWorkers: 3,
    sequence: { sequencer: ConformanceFirst },
    // Generous: a test waits for a condition, so these only bound a hang.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
  },
});
