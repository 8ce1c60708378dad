import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    exclude: ['test/shares/**', 'test/package/**', 'test/soak/**'],
    // Most of a test's time is spent waiting for other processes.
    maxWorkers: 3,
    // Generous: a test waits for a condition, so these only bound a hang.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
  },
});
