import { expect, test } from 'vitest';

/** Whether a suite can run. If the machine lacks something, the suite is one skipped test, or in CI one that fails. */
export function needs(lack) {
  if (lack === undefined) return true;
  test(`is not tested: ${lack}`, ({ skip }) => {
    skip(process.env.CI !== 'true', lack);
    expect.fail(`CI must test everything, but ${lack}`);
  });
  return false;
}
