import { readKernelFile } from '../../sandbox/system/kernel-files.js';
import { allProcesses, processStatus, sendSignal } from '../../sandbox/system/processes.js';

/**
 * Sends SIGCONT to each keeper of this folder of sockets that has been stopped, and gives their ids. They are found in
 * /proc, since one that an earlier server started can't tell its id while it is stopped.
 */
export function continueKeepers(sockets: string): number[] {
  return allProcesses().filter((pid) => {
    if (!processStatus(pid)?.stopped) return false;
    const [, program, folder] = readKernelFile(`/proc/${pid}/cmdline`).split('\0');
    return program?.endsWith('/keeper.js') && folder === sockets && sendSignal(pid, 'SIGCONT');
  });
}
