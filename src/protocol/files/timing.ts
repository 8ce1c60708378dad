// Stores bill every call, so an idle side writes less than once a minute.

const MINUTE_MS = 60_000;

/** A server rewrites its announcement this often. On s3fs and WebDAV, that takes two requests. */
export const ANNOUNCE_MS = 3 * MINUTE_MS;

/** A client that has sent nothing for this long sends a keepalive: while it follows a command, and while it is idle. */
export const KEEPALIVE_MS = { busy: 2.5 * MINUTE_MS, idle: 15 * MINUTE_MS };

/** After this long without a message, a client counts as away. */
export const AWAY_MS = { busy: 2 * KEEPALIVE_MS.busy, idle: KEEPALIVE_MS.idle + 5 * MINUTE_MS };

/** This is added to the time for which each side waits for the other, so that either may be away for an hour. */
export const ABSENCE_MS = 60 * MINUTE_MS + KEEPALIVE_MS.idle;

/** The longest that a side waits for a first answer: through mounts that pass each call on, and through any other folder. */
export const FIRST_ANSWER_MS = { quick: 15_000, slow: 2.5 * MINUTE_MS };
