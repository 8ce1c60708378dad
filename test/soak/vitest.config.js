import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Each wait in the soak has a bound of its own.
  test: {
    include: ['test/soak/*.test.js'],
    testTimeout: 0,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000 } },
  },
});
