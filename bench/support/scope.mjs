/** Runs `work(defer)`, and then whatever it deferred, last first. */
export async function withScope(work) {
  const steps = [];
  try {
    return await work((step) => void steps.unshift(step));
  } finally {
    for (const step of steps) await step();
  }
}

/** What this machine lacks for a figure. Its row says so, and the run goes on. */
export class Lack extends Error {}
