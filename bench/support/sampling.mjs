import { setTimeout as sleep } from 'node:timers/promises';
import { Lack } from './scope.mjs';

export async function milliseconds(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Each contender's probe of this kind, by its name; or the `Lack` that stands in its way. */
export async function openProbes({ contenders, defer }, kind) {
  const probes = {};
  for (const [name, offers] of Object.entries(contenders)) {
    if (offers[kind]) probes[name] = offers[kind] instanceof Lack ? offers[kind] : await offers[kind](defer);
  }
  return probes;
}

/**
 * The probes take turns, in rotating order, so that all meet the same load. A turn is `perTurn` samples, each after
 * `gapMs`. It begins with `leadIn` more that don't count, as they follow the longer pause of the others' turns.
 * A probe has `sample()`, and may have `beginTurn(count)`.
 */
export async function interleave({ quick, signal }, probes, plan) {
  const { turns, perTurn = 1, leadIn = 0, gapMs = 0 } = quick ? { ...plan, turns: 1, perTurn: 2, leadIn: 0 } : plan;
  const series = Object.fromEntries(
    Object.entries(probes).map(([name, probe]) => [name, probe instanceof Lack ? probe : []]),
  );
  const order = Object.keys(probes).filter((name) => !(probes[name] instanceof Lack));
  for (let turn = 0; turn < turns; turn++, order.push(order.shift())) {
    for (const name of order) {
      await probes[name].beginTurn?.(leadIn + perTurn);
      for (let index = -leadIn; index < perTurn; index++) {
        signal.throwIfAborted();
        if (gapMs > 0) await sleep(gapMs);
        const value = await probes[name].sample();
        if (index >= 0) series[name].push(value);
      }
    }
  }
  return series;
}
