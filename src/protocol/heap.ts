// For the commands, and not for a program that uses the library, whose heap is its own.
import type { MessagePort } from 'node:worker_threads';

/** Long enough to be past start-up: once a flag has changed, Node compiles its own modules without their cache. */
const AFTER_MS = 400;
const LOOK_EVERY_BYTES = 6 * 2 ** 20;
/** More than a stream's backlog, so that one whose buffers are all freed causes no collection. */
const MOST_GARBAGE = 10 * 2 ** 20;
/** Once it has freed a block this large, glibc keeps twice as much for reuse, where it would have given it back. */
const LARGE_BLOCK = 16 * 2 ** 20;

/** A buffer that waited through two small collections is freed only by a full one. */
const FULL_EVERY = 16;

/** Smaller buffers are not worth the call. */
const FREED_FROM = 16 * 1024;

type Collector = (options?: { type: 'minor' }) => void;

let tuned = false;
let collect: Collector | undefined;
let uncollected = 0;
let collections = 0;
let leastHeld = Infinity;
let nowhere: MessagePort | undefined;

function setFlag(flag: string): void {
  process.getBuiltinModule('node:v8').setFlagsFromString(flag);
}

/** V8 counts a stream's buffers against a heap of a few MiB, and would start to mark all of it for every 10 MiB. */
export function tuneHeapForStreams(): void {
  tuned = true;
  setTimeout(() => setFlag('--no-incremental-marking'), AFTER_MS).unref();
}

function bufferBytes(): number {
  return process.getBuiltinModule('node:v8').getHeapStatistics().external_memory;
}

function makeCollector(): Collector {
  setFlag('--no-incremental-marking');
  setFlag('--expose-gc');
  return process.getBuiltinModule('node:vm').runInNewContext('gc') as Collector;
}

/**
 * Node's ciphers and pipes give a new buffer for every piece, and V8 lets tens of MiB of them pile up. This is for
 * those that nobody can `free`: memory that is used again costs far less than new pages.
 */
export function noteStreamed(bytes: number): void {
  if (!tuned || (uncollected += bytes) < LOOK_EVERY_BYTES) return;
  uncollected = 0;
  leastHeld = Math.min(leastHeld, bufferBytes());
  if (bufferBytes() < leastHeld + MOST_GARBAGE) return;
  collect ??= makeCollector();
  if (++collections % FULL_EVERY === 0) collect();
  else collect({ type: 'minor' });
}

/**
 * Frees a stream's buffer now, so that the next piece gets the same pages. Only its last user may call this, since it is
 * empty afterwards. A part of a larger buffer is left alone.
 */
export function free(piece: Buffer): void {
  if (!tuned || piece.length < FREED_FROM || piece.length !== piece.buffer.byteLength) return;
  if (!nowhere) {
    // What is transferred through a closed port is dropped. Node 20 has no other way to do that.
    (nowhere = new MessageChannel().port1).close();
    free(Buffer.allocUnsafeSlow(LARGE_BLOCK));
  }
  nowhere.postMessage(undefined, [piece.buffer as ArrayBuffer]);
}
