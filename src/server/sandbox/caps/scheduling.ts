// Stand-ins for the cpuset and cpu controllers. A process's children inherit both.
import { execFileSync } from 'node:child_process';
import { getPriority, setPriority } from 'node:os';
import type { Limits } from '../../../protocol/job/limits.js';
import { HELPER_OPTIONS } from '../system/programs.js';

const LOWEST_PRIORITY = 19;
/** Each step of niceness divides a process's weight, 1024 to begin with, by this. */
const WEIGHT_STEP = 1.25;

export function schedule(pid: number, { cpusetCpus, cpuShares }: Limits, taskset: string | undefined): void {
  if (cpuShares) {
    const steps = Math.max(Math.round(Math.log(1024 / cpuShares) / Math.log(WEIGHT_STEP)), 0);
    setPriority(pid, Math.min(getPriority() + steps, LOWEST_PRIORITY));
  }
  if (cpusetCpus && taskset)
    execFileSync(taskset, ['-pc', cpusetCpus, String(pid)], { ...HELPER_OPTIONS, stdio: 'ignore' });
}
