// The names beneath `.fake-cmd/files`.

/** The folder of the servers' announcements. */
export const SERVERS = 'servers';
export const INBOX_PREFIX = 'to-';
export const DOORBELL = 'doorbell';
/** A doorbell never changes its size, since a mount remembers that. */
export const DOORBELL_SIZE = 64;

/** The folder of the segments for a server or a client, by the id of that server or of that client's session. */
export function inboxOf(id: string): string {
  return INBOX_PREFIX + id;
}

/** An empty file with which a server answers a segment of a session that it has closed. */
export function resetName(session: string): string {
  return `${session}.reset`;
}
