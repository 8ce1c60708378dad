import type { EventLog } from './event-log.js';

export interface Stop {
  why: string;
  keepJobs: boolean;
  /** The name of the key that asked for it, if one did. */
  who?: string;
  /** The folder is no longer this server's. */
  fault?: boolean;
}

export interface ServiceControl {
  stopped: Promise<Stop>;
  stop(how: Stop): void;
  onReady(): void;
}

/** What each part of the server gets as it is started. */
export interface Lifecycle {
  log: EventLog;
  stop(how: Stop): void;
  /** Steps are run in the opposite order to that in which they were given. */
  atStop(step: (how: Stop) => unknown): void;
}
