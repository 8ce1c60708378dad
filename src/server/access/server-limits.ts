import { getHeapStatistics } from 'node:v8';
import { FakeCmdError } from '../../common/errors.js';
import { collectGarbage } from '../../common/heap.js';
import { formatSize } from '../../common/units.js';

/** What keeps one client from crowding out the others. Each is well above real use. */
export const SERVER_LIMITS = {
  requestBurst: 5000,
  requestsPerSecond: 500,
  sessions: 2000,
  sessionsPerKey: 500,
  /** Sessions that have not yet shown an authorized key. A new one closes the oldest. */
  pendingHandshakes: 128,
  /** Bytes in a message from a key that is not authorized. */
  unauthorizedMessage: 16 * 1024,
  relaysPerSession: 1024,
  queue: 10_000,
  workflows: 1000,
  /** Workflows whose uploads have come and that have not been started. A new one drops the oldest. */
  uploadsPerKey: 8,
  /** `cd`, completion and the like, which start a container without queueing. */
  queriesPerKey: 16,
  /** For a key with a policy. Beyond this, the shell that has been idle longest ends, and its next line gets a new one. */
  idleShellsPerKey: 16,
} as const;

/** Requests up to this size are taken however full the heap is, so that jobs can still be stopped. */
const SMALL_REQUEST = 16 * 1024;

/** `heap_size_limit` includes V8's young generation (up to this, in Node 24), which long-lived objects can't use. */
const YOUNG_GENERATION = 192 * 2 ** 20;

/** After a collection, the next waits this many times as long as it took, so that retries can't stall the server. */
const COLLECTION_PAUSE = 10;
let nextCollectionAt = 0;

function collectGarbageIfDue(): void {
  const start = performance.now();
  if (start < nextCollectionAt) return;
  collectGarbage();
  nextCollectionAt = performance.now() + COLLECTION_PAUSE * (performance.now() - start);
}

/** Refuses a large request once the heap is half full. Queued requests could otherwise fill it, and Node would abort. */
export function requireRoomFor(params: unknown): void {
  const whole = getHeapStatistics().heap_size_limit;
  const limit = Math.max(whole - YOUNG_GENERATION, Math.floor(whole / 3));
  const hasRoom = (): boolean => getHeapStatistics().used_heap_size < limit / 2;
  if (hasRoom() || JSON.stringify(params).length <= SMALL_REQUEST) return;
  // The size in use includes garbage, which V8 may leave there for as long as it has room.
  collectGarbageIfDue();
  if (hasRoom()) return;
  throw new FakeCmdError(
    'refused',
    `the server has used half of its ${formatSize(limit)} of memory, and takes no request over ${formatSize(SMALL_REQUEST)}\n` +
      'Try again when some queued commands have run, or send large data as input or as a file.',
  );
}
