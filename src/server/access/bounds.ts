/** What keeps one client from crowding out the others. Each is well above real use. */
export const BOUNDS = {
  requestBurst: 5000,
  requestsPerSecond: 500,
  sessions: 2000,
  sessionsPerKey: 500,
  /** Sessions that have not yet shown an authorized key. The oldest makes way for a new one. */
  pendingHandshakes: 128,
  /** Bytes in a message from a key that is not authorized. */
  strangersMessage: 16 * 1024,
  queue: 10_000,
  workflows: 1000,
  /** Workflows whose uploads have come and that have not been started. The oldest makes way. */
  uploadsPerKey: 8,
  /** `cd`, completion and the like, which start a container without queueing. */
  questionsPerKey: 16,
} as const;
