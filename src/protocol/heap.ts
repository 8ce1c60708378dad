/** Long enough to be past start-up: once a flag has changed, Node compiles its own modules without their cache. */
const AFTER_MS = 400;

/**
 * For the commands, and not for a program that uses the library. V8 counts a stream's short-lived buffers against a
 * heap of a few MiB, and would start to mark all of it for every 10 MiB that pass: a third of the server's time.
 */
export function tuneHeapForStreams(): void {
  setTimeout(
    () => process.getBuiltinModule('node:v8').setFlagsFromString('--no-incremental-marking'),
    AFTER_MS,
  ).unref();
}
