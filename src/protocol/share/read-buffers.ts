import { MOST_CALLS } from './calls.js';

/** Direct reads begin and end on a multiple of this, in the file and in memory. */
export const PAGE = 4096;
export const LARGEST_READ = 2 ** 20;

declare const WebAssembly: { Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

let free: Buffer[] | undefined;

function pageAligned(bytes: number): ArrayBuffer {
  const pages = bytes / 65_536;
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages }).buffer;
  } catch {
    // Under `ulimit -v`. NFS, SMB and FUSE take any buffer; elsewhere reading falls back to reopening.
    return new ArrayBuffer(bytes);
  }
}

/** Lends a buffer to a call that is under way on the share, of which there are never more than buffers. */
export async function withReadBuffer<T>(use: (buffer: Buffer) => Promise<T>): Promise<T> {
  if (!free) {
    const memory = pageAligned(MOST_CALLS * LARGEST_READ);
    free = Array.from({ length: MOST_CALLS }, (_, index) => Buffer.from(memory, index * LARGEST_READ, LARGEST_READ));
  }
  const buffer = free.pop() ?? Buffer.alloc(LARGEST_READ);
  try {
    return await use(buffer);
  } finally {
    free.push(buffer);
  }
}
