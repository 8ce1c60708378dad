import { randomBytes } from 'node:crypto';

/** The names on the share. */
export const ROOT = '.fake-cmd';
export const SERVER_FILE = 'server.json';
export const LOCK = 'server.lock';
export const HEARTBEAT = 'heartbeat';
export const DOORBELL = 'doorbell';
export const SESSIONS = 'sessions';
export const SPARE_PREFIX = 'spare-';
export const JOBS = 'jobs';
export const FILES = 'files';
export const UNSAVED_EVENTS = 'unsaved-events';
export const FILE_LOCKS = 'locks';
export const COMMAND_LOG = 'command';
export const REPLY_LOG = 'reply';
export const OUTPUT_LOG = 'output';
export const EXIT_FILE = 'exit.json';
export const INFO_FILE = 'info';

/** The mode of `.fake-cmd` alone decides who gets in. Beneath it, modes let two users work together. */
export const MODES = {
  file: 0o644,
  folder: 0o755,
  doorbell: 0o666,
  sessions: 0o1777,
  session: 0o777,
  fileLocks: 0o777,
} as const;

/** Of servers, sessions and jobs. Lower case, since SMB ignores case. */
export const ID = /^[0-9a-f]{16}$/;

/** The folder, beside `sessions`, that holds the logs of a session which the server made ahead. */
export function spareName(id: string): string {
  return SPARE_PREFIX + id;
}

export function newId(): string {
  return randomBytes(8).toString('hex');
}
