// What the support files start is ended after the test, or after the suite if it was started by `forSuite`.
import { afterAll, beforeAll, onTestFinished } from 'vitest';

let suiteSteps;

export function afterwards(step) {
  if (suiteSteps) suiteSteps.unshift(step);
  else onTestFinished(step);
}

/** Runs `setUp` once for the enclosing suite. The object that is returned gets the fields of its result. */
export function forSuite(setUp) {
  const [shared, steps] = [{}, []];
  beforeAll(async () => {
    suiteSteps = steps;
    try {
      Object.assign(shared, await setUp());
    } finally {
      suiteSteps = undefined;
    }
  });
  afterAll(async () => {
    const errors = [];
    for (const step of steps)
      await Promise.resolve()
        .then(step)
        .catch((error) => errors.push(error));
    if (errors.length > 0) throw errors[0];
  });
  return shared;
}
