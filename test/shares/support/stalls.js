import { expect } from 'vitest';

/** A cache that hides a write does so for a second or more: SMB and sshfs for 1 s, NFS for 3 s and up. */
const STALL_MS = 1000;

/** Fails if `answered` takes as long as a stall to resolve after `ask`. */
export async function expectNoStall(what, ask, answered) {
  const start = performance.now();
  ask();
  await answered();
  expect.soft(performance.now() - start, `milliseconds for ${what}`).toBeLessThan(STALL_MS);
}
