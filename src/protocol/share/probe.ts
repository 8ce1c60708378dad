// Tries the share with a file of its own, which it writes and reads as a log's.
import { randomBytes } from 'node:crypto';
import { ignore, sleep } from '../../common/async.js';
import { errorCode } from '../../common/errors.js';
import { printable } from '../../common/printable.js';
import { formatSize } from '../../common/units.js';
import { LARGEST_READ, PAGE } from './calls.js';
import { FileReader } from './file-reader.js';
import { FileWriter } from './file-writer.js';
import type { Folder } from './folder.js';
import { newId } from './layout.js';
import type { ReadMethod, ReadMethodName } from './read-method.js';

const MOST_ROUNDS = 9;
const MOST_BLOCKS = 8;
/** Each measurement stops early after this long. */
const BUDGET_MS = 400;
/** An object-store mount may make a file only a moment after it was closed, and it can't be removed before. */
const UPLOAD_MS = 300;
/** What a filesystem answers to a call that it doesn't offer. */
const UNSUPPORTED = ['EPERM', 'ESPIPE', 'EINVAL', 'ENOSYS', 'ENOTSUP', 'EBADF'];

export interface ShareSpeed {
  /** To write a page, flush it and read it back: the median. */
  roundTripMs: number;
  writeBytesPerSecond: number;
  readBytesPerSecond: number;
}

async function withProbeFile<T>(
  share: Folder,
  size: number,
  use: (writer: FileWriter, reader: FileReader) => Promise<T>,
): Promise<T> {
  const name = `.fake-cmd-probe-${newId()}`;
  const reader = new FileReader(share, name);
  try {
    const writer = await FileWriter.create(share, name, size, 0o600);
    return await use(writer, reader).finally(() => Promise.all([writer.close(), reader.close()]));
  } catch (error) {
    await sleep(UPLOAD_MS);
    throw error;
  } finally {
    await share.remove(name).catch(ignore);
  }
}

/** Says so if the share makes files, but can't overwrite one in place. Then only whole files can be used. */
export async function whyNoWritesInPlace(share: Folder): Promise<string | undefined> {
  if (share.filesystem.readMethod.trusted) return undefined;
  try {
    await withProbeFile(share, 2 * PAGE, async (writer, reader) => {
      for (let round = 0; round < 2; round++) await writer.write(0, [randomBytes(PAGE)]);
      await reader.read(0, PAGE, ignore);
    });
    return undefined;
  } catch (error) {
    const code = errorCode(error) ?? '';
    // A file that can't be opened is a matter of permissions, which have messages of their own.
    const opening = error instanceof Error && 'syscall' in error && error.syscall === 'open';
    if (opening || !UNSUPPORTED.includes(code)) return undefined;
    return `the filesystem of ${printable(share.path)} (${share.filesystem.name}) can't write to a file in place (${code})`;
  }
}

/** How long each run of `step` took, in milliseconds. */
async function timeSteps(most: number, step: (index: number) => Promise<unknown>): Promise<number[]> {
  const times: number[] = [];
  for (const deadline = performance.now() + BUDGET_MS; times.length < most && performance.now() < deadline;) {
    const began = performance.now();
    await step(times.length);
    times.push(performance.now() - began);
  }
  return times;
}

function rateOf(times: number[]): number {
  return Math.round((1000 * times.length * LARGEST_READ) / times.reduce((sum, ms) => sum + ms, 0));
}

/** Measures this host's way to the share, one call at a time. */
export function measureShare(share: Folder): Promise<ShareSpeed> {
  const block = randomBytes(LARGEST_READ);
  return withProbeFile(share, MOST_BLOCKS * LARGEST_READ, async (writer, reader) => {
    const trips = await timeSteps(MOST_ROUNDS, async (round) => {
      await writer.write(0, [block.subarray(round * PAGE, (round + 1) * PAGE)]);
      await reader.read(0, PAGE, ignore);
    });
    const writes = await timeSteps(MOST_BLOCKS, (index) => writer.write(index * LARGEST_READ, [block]));
    const reads = await timeSteps(writes.length, (index) => reader.read(index * LARGEST_READ, LARGEST_READ, ignore));
    const median = trips.sort((a, b) => a - b)[(trips.length - 1) >> 1] ?? 0;
    return {
      roundTripMs: Number(median.toFixed(2)),
      writeBytesPerSecond: rateOf(writes),
      readBytesPerSecond: rateOf(reads),
    };
  });
}

export function describeSpeed(
  { roundTripMs, writeBytesPerSecond, readBytesPerSecond }: ShareSpeed,
  unit = 'a page',
): string {
  const rates = `writes ${formatSize(writeBytesPerSecond)}/s, reads ${formatSize(readBytesPerSecond)}/s`;
  return `${roundTripMs.toFixed(1)} ms round trip to write ${unit} and read it; ${rates}`;
}

const METHODS: Record<ReadMethodName, string> = {
  cached: 'from the page cache, with change events',
  direct: 'with O_DIRECT, from files that stay open',
  checked: 'with O_DIRECT, and again after reopening a file that shows nothing new',
  reopening: 'each read opens its file again',
};

/** Without a method, the folder is used by whole files. */
export function describeReading(method: ReadMethod | undefined): string {
  return method ? `${method.name}: ${METHODS[method.name]}` : 'files: each is read once, when it has arrived whole';
}
