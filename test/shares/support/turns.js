// The guest has one slow processor, so tests take turns: one test's load must not look like another's stall.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, onTestFinished } from 'vitest';

let holder;

async function takeTurn() {
  // The lock is held until cat's input closes, which it also does if this process dies.
  holder = spawn('flock', ['/run/test-turn', 'cat']);
  holder.stdin.write('\n');
  await once(holder.stdout, 'data');
}

const endTurn = () => holder.stdin.end();

/** Does nothing for at least this long, while other files' tests run. */
export async function idleFor(milliseconds) {
  endTurn();
  await sleep(milliseconds);
  await takeTurn();
}

beforeEach(async () => {
  await takeTurn();
  // Registered first, so it runs after the test's own clean-up.
  onTestFinished(endTurn);
});
