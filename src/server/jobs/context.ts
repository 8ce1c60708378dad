import type { Audit } from '../audit/audit-log.js';
import type { EventLog } from '../event-log.js';
import type { Janitor } from '../folder/janitor.js';
import type { PendingWatch } from '../sandbox/drivers/slurm/reasons.js';
import type { Workplace } from './execution/local.js';
import type { Journal } from './journal.js';
import type { KeeperSettings } from './keeper/messages.js';
import type { Queue } from './queue.js';

export interface RetentionSettings {
  /** Bytes of each job's newest output. */
  keepOutput: number;
  /** Seconds after a job's end. */
  keepTime: number;
  keepFinished: number;
  /** Seconds for which a job waits for a client that has gone. */
  keepSession: number;
}

/** What the server lends to its jobs. */
export interface JobContext extends Workplace {
  queue: Queue;
  /** For the jobs of this server and of every keeper. */
  pending: PendingWatch;
  journal: Journal;
  janitor: Janitor;
  keepers: KeeperSettings;
  retention: RetentionSettings;
  log: EventLog;
  audit: Audit;
}
