import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { idleFor } from './turns.js';

/** A cache that hides a write does so for a second or more: SMB and sshfs for 1 s, NFS for 3 s and up. */
const STALL_MS = 1000;
/** The guest can need a second just to start a container. What marks a stall is that its processor had nothing to do. */
const STALL_IDLE_MS = 500;

const idleMs = () => 1000 * Number(readFileSync('/proc/uptime', 'utf8').split(' ')[1]);

const QUIET_LOOK_MS = 500;
const QUIET_SHARE = 0.5;

/**
 * Begins a test that looks for stalls. Turns don't cover the start of the next file's worker, nor the polling of
 * sessions that are idling, and either can use up the idleness by which a stall is known.
 */
export async function untilQuiet() {
  for (;;) {
    const { took, idle } = await timeAnswer(
      () => {},
      () => sleep(QUIET_LOOK_MS),
    );
    if (idle >= QUIET_SHARE * took) return;
    await idleFor(QUIET_LOOK_MS);
  }
}

/** How long `answered` takes to resolve after `ask`, and for how much of that the guest was idle. */
export async function timeAnswer(ask, answered) {
  const [start, idleAtStart] = [performance.now(), idleMs()];
  ask();
  await answered();
  const [took, idle] = [performance.now() - start, idleMs() - idleAtStart].map(Math.round);
  return { took, idle, stalled: took >= STALL_MS && idle >= STALL_IDLE_MS };
}

/** For an answer that has to wait for a container to start. */
export async function expectNoStall(what, ask, answered) {
  const { took, idle, stalled } = await timeAnswer(ask, answered);
  expect.soft(stalled, `${what} took ${took} ms, ${idle} of them idle`).toBe(false);
}

/** A stream keeps the processor busy, and pauses between chunks. A filesystem that holds a call does so for 10 s or more. */
const STREAM_STALL_MS = 5000;

/** Sends `input` through `cat`, and gives the client's result. Fails if no output came for a long time, much of it idle. */
export async function streamWithoutStall(host, input) {
  const client = host.launchClient(['--', 'cat'], { input });
  let [last, idleAtLast, worst] = [performance.now(), idleMs(), 0];
  const note = () => {
    const [now, idle] = [performance.now(), idleMs()];
    worst = Math.max(worst, Math.min(now - last, 2 * (idle - idleAtLast)));
    [last, idleAtLast] = [now, idle];
  };
  client.child.stdout.on('data', note);
  const result = await client.done;
  note();
  expect.soft(Math.round(worst), 'milliseconds for which the stream stood still').toBeLessThan(STREAM_STALL_MS);
  return result;
}

/** An echo costs little work, so the clock alone judges it. */
export async function expectPromptEcho(terminal, keys, shown) {
  const { took, idle } = await timeAnswer(
    () => terminal.type(keys),
    () => terminal.waitFor(shown),
  );
  expect.soft(took, `milliseconds for the echo of ${shown}, ${idle} of them idle`).toBeLessThan(STALL_MS);
}
