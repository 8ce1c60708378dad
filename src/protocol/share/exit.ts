import { readdirSync, readlinkSync } from 'node:fs';
import { ignore, within } from '../deadline.js';
import { stopCalls } from './calls.js';

const STUCK_MS = 1000;
/** Longer than this process takes to die. */
const HEIR_SECONDS = 10;

function isFile(descriptor: number): boolean {
  try {
    return /^\/(?!dev\/|proc\/)/.test(readlinkSync(`/proc/self/fd/${descriptor}`));
  } catch {
    return false;
  }
}

/** The last close of a file on NFSv4 waits for the file server, even in a dying process. Another one waits instead. */
async function bequeathFiles(): Promise<void> {
  const { spawn } = process.getBuiltinModule('node:child_process');
  const files = readdirSync('/proc/self/fd').map(Number).filter(isFile);
  spawn('sleep', [String(HEIR_SECONDS)], {
    cwd: '/',
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', ...files],
  }).on('error', ignore);
}

/**
 * Ends the process, also when the share is dead. `process.exit` waits for every thread, and only a fatal signal
 * frees one that is inside a call on a hard mount; the status is then SIGHUP's.
 */
export async function exitProcess(status: number): Promise<never> {
  if (await within(STUCK_MS, stopCalls())) process.exit(status);
  await bequeathFiles().catch(ignore);
  process.removeAllListeners('SIGHUP');
  process.kill(process.pid, 'SIGHUP');
  // Still here: started under nohup.
  process.kill(process.pid, 'SIGKILL');
  return process.exit(status);
}
