// For vitest within two-sides.mjs; run.mjs starts it.
export default {
  test: {
    dir: 'test/real-folders',
    reporters: ['verbose'],
    testTimeout: 1_200_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 300_000, interval: 50 } },
  },
};
