// What the server's log and the audit log are told of a job.
import type { Ending } from '../../protocol/messages/ending.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import type { Signal } from '../../protocol/messages/spec.js';
import type { Audit } from '../access/audit-log.js';
import type { EventLog } from '../state/event-log.js';

interface Logs {
  log: EventLog;
  audit: Audit;
}

export function logEnding({ log, audit }: Logs, { owner: who, session, id: job }: JobInfo, ending: Ending): void {
  const { status, wallSeconds, message, signal, reason } = ending;
  audit('exit', { who, session, job, status, reason });
  const how = message?.split('\n')[0] ?? (signal ? `killed by ${signal}` : 'exited');
  log('ended', `job ${job} with status ${status} after ${wallSeconds.toFixed(3)} s: ${how}`);
}

/** For a Ctrl-C that the server has turned into a signal. */
export function logInterrupt({ log, audit }: Logs, { owner: who, session, id: job }: JobInfo, signal: Signal): void {
  log('signal', `job ${job}: ${signal}`);
  audit('signal', { who, session, job, signal });
}
