// Loaded into the soak's server, to say how much memory it holds once its garbage has been collected.
process.on('message', () => {
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  process.send({ heldMiB: (heapUsed + external) / 2 ** 20, residentMiB: rss / 2 ** 20 });
});
process.channel.unref();
