/** By nearest rank. p99 is at the bad end: the slowest times, or the lowest rates. */
export function summarize(values, higherIsBetter = false) {
  const bestFirst = values.toSorted((a, b) => (higherIsBetter ? b - a : a - b));
  const at = (fraction) => bestFirst[Math.ceil(fraction * bestFirst.length) - 1];
  return { median: at(0.5), p99: at(0.99) };
}
