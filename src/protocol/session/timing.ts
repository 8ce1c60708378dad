/** After a message other than a keepalive, the server polls that session closely for this long. */
export const ATTENTION_MS = 1000;

/** A client that has been quiet for this long rings with its next message. */
export const RING_AFTER_MS = 700;

/** The server lists the sessions this often, for those whose ring it did not hear. */
export const LISTING_MS = 5000;

export const KEEPALIVE_MS = 5000;

/** A client not heard for this long no longer holds up the commands typed at its prompt. */
export const AWAY_MS = 20_000;

/** After this long without its server, a client gives up its pipes. */
export const GIVE_UP_MS = 600_000;

/** Bytes of one job's input that a client may send before the server has passed them on. */
export const INPUT_WINDOW = 8 * 2 ** 20;
