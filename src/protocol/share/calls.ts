/// <reference lib="es2024.arraybuffer" />
import type { FileHandle } from 'node:fs/promises';

/**
 * A call on a hard NFS mount blocks a thread for as long as an outage lasts. Calls on the share leave one thread of
 * libuv's pool free, so that loading code and local files go on working.
 */
export const MOST_CALLS = Math.max(1, (Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1);

let underWay = 0;
const waiting: (() => void)[] = [];

/** Every call on the share goes through here. */
export async function onShare<T>(call: () => Promise<T>): Promise<T> {
  if (underWay < MOST_CALLS) underWay++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await call();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else underWay--;
  }
}

/** Whether a call that only saves time may start. It leaves a third of the slots to those that are needed. */
export function hasSpareCalls(): boolean {
  return underWay < (2 * MOST_CALLS) / 3;
}

/** Occupies every slot for good. Resolves once the calls made so far have returned; no later call starts. */
export function stopCalls(): Promise<unknown> {
  const slots = Array.from(
    { length: MOST_CALLS },
    () => new Promise<void>((taken) => void onShare(() => new Promise<never>(() => taken()))),
  );
  return Promise.all(slots);
}

let overtaken: Promise<unknown> = Promise.resolve();

/** Notes a call that hangs although the share answers others, and so will return by itself. */
export function noteOvertaken(call: Promise<unknown>): void {
  overtaken = Promise.allSettled([overtaken, call]).then(() => undefined);
}

export function overtakenCalls(): Promise<unknown> {
  return overtaken;
}

/** O_DIRECT reads begin and end on a multiple of this, in the file and in memory. */
export const PAGE = 4096;
export const LARGEST_READ = 2 ** 20;

/**
 * Fills `buffer` as far as the file goes, and gives that part. A short read need not be the end: 9p answers with one
 * message. No filesystem splits a page, so the next read begins at the last whole one, as O_DIRECT needs.
 */
export async function readFully(handle: FileHandle, buffer: Buffer, position: number): Promise<Buffer> {
  for (let from = 0; ;) {
    const { bytesRead } = await handle.read(buffer, from, buffer.length - from, position + from);
    if (bytesRead < PAGE || from + bytesRead === buffer.length) return buffer.subarray(0, from + bytesRead);
    from += bytesRead - (bytesRead % PAGE);
  }
}

/** A write that fills the share is cut short, and only the next one fails. */
export async function writeFully(handle: FileHandle, parts: Buffer[]): Promise<void> {
  for (const part of parts)
    for (let done = 0; done < part.length;) done += (await handle.write(part, done)).bytesWritten;
}

let idleBuffers: Buffer[] | undefined;

/** V8 gives a resizable buffer whole pages of its own. WebAssembly's memory has them too, but fails under `ulimit -v`. */
export function pageAligned(bytes: number): ArrayBuffer {
  return new ArrayBuffer(bytes, { maxByteLength: bytes });
}

/** Lends a page-aligned buffer. Use it inside `onShare`, which allows no more calls at once than there are buffers. */
export async function withReadBuffer<T>(use: (buffer: Buffer) => Promise<T>): Promise<T> {
  if (!idleBuffers) {
    const memory = pageAligned(MOST_CALLS * LARGEST_READ);
    idleBuffers = Array.from({ length: MOST_CALLS }, (_, index) =>
      Buffer.from(memory, index * LARGEST_READ, LARGEST_READ),
    );
  }
  const buffer = idleBuffers.pop() ?? Buffer.alloc(LARGEST_READ);
  try {
    return await use(buffer);
  } finally {
    idleBuffers.push(buffer);
  }
}
