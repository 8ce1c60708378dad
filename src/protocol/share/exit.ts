import { within } from '../deadline.js';
import { stopCalls } from './calls.js';

const STUCK_MS = 1000;

/**
 * Ends the process, also when the share is dead. `process.exit` waits for every thread, and only a fatal signal
 * frees one that is inside a call on a hard mount; the status is then SIGHUP's.
 */
export async function exitProcess(status: number): Promise<never> {
  if (await within(STUCK_MS, stopCalls())) process.exit(status);
  process.removeAllListeners('SIGHUP');
  process.kill(process.pid, 'SIGHUP');
  // Still here: started under nohup.
  process.kill(process.pid, 'SIGKILL');
  return process.exit(status);
}
