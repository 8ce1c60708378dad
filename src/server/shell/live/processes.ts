// Sorts the processes of a live shell's container by the line that started them, and by what they are to that line.
import { descriptorsOf } from '../../sandbox/drivers/leftovers/descriptors.js';
import { isInheritable } from '../../sandbox/system/descriptors.js';
import { listKernelFolder } from '../../sandbox/system/kernel-files.js';
import { hardLimitOf } from '../../sandbox/system/process-tag.js';
import { handlesSignal, liveFolder, processStatus, type ProcessStatus } from '../../sandbox/system/processes.js';
import { type Bash, outputsOf } from './bash.js';
import { FD, isOwnDescriptor } from './descriptors.js';

export interface LineProcess extends ProcessStatus {
  /** The serial number of the line that it stems from. */
  line: number;
}

/** All but the shell and the container's own. */
export function processesOf({ host, ownProcesses, serial, firstLimit }: Bash): LineProcess[] {
  return host.processes.list().flatMap((pid) => {
    if (ownProcesses.has(pid)) return [];
    const line = firstLimit - (hardLimitOf(pid) ?? Infinity);
    const status = line > 0 && processStatus(pid);
    // A process that has lowered the limit itself counts as the latest line's.
    return status && !status.dead ? { ...status, line: Math.min(line, serial) } : [];
  });
}

const isPipe = (name: string): boolean => name.startsWith('pipe:');

/** The user's descriptors in the shell, above 2. */
export function usersDescriptors({ pid }: Bash): number[] {
  return listKernelFolder(`/proc/${pid}/fd`)
    .map(Number)
    .filter((fd) => fd > 2 && !isOwnDescriptor(fd) && isInheritable(fd, pid));
}

export interface Leftovers {
  /** They are on a pipe that the shell keeps open, as after `exec > >(tee log)` or `coproc`, and belong to the shell. */
  helpers: LineProcess[];
  /** They work on the last of what the line wrote to them, as in `tee >(sort)`. The line is not over until they are. */
  filters: LineProcess[];
  /** What goes on by itself. A stopped process is in none of these lists. */
  background: LineProcess[];
}

export function sortLeftovers(bash: Bash, processes: LineProcess[]): Leftovers {
  const sorted: Leftovers = { helpers: [], filters: [], background: [] };
  if (processes.length === 0) return sorted;
  const shell = processStatus(bash.pid);
  const streams = outputsOf(bash.streams).map(({ name }) => name);
  const own = new Set([...streams, ...[FD.in, FD.report, 0].map((fd) => bash.nameOf(fd))]);
  // Read twice, since the shell may be moving a descriptor at this moment.
  const held = [0, 1]
    .flatMap(() => descriptorsOf(`/proc/${bash.pid}`))
    .filter(({ name }) => isPipe(name) && !own.has(name));
  const holds = (pipe: string, toWrite: boolean): boolean =>
    held.some(({ name, writable }) => name === pipe && writable === toWrite);
  const descriptors = new Map(processes.map((process) => [process, descriptorsOf(liveFolder(process))]));
  const written = new Set([...descriptors.values()].flat().flatMap(({ name, writable }) => (writable ? name : [])));
  const byPid = new Map(processes.map((process) => [process.pid, process]));
  const jobGroups = new Set(processes.flatMap(({ parent, group }) => (parent === bash.pid ? group : [])));
  jobGroups.delete(shell?.group ?? 0);

  function kindOf(process: LineProcess, depth = 0): keyof Leftovers {
    const parent = byPid.get(process.parent);
    if (parent && depth < processes.length) return kindOf(parent, depth + 1);
    const [input = '', output = ''] = [0, 1].map(
      (fd) => descriptors.get(process)?.find(({ number }) => number === fd)?.name,
    );
    // Without job control, a shell starts `COMMAND &` with SIGINT and SIGQUIT ignored.
    const isJob =
      jobGroups.has(process.group) || (['SIGINT', 'SIGQUIT'] as const).every(handlesSignal(process, 'SigIgn'));
    // A coprocess is a job that is on both.
    if (isJob ? holds(input, true) && holds(output, false) : holds(input, true) || holds(output, false))
      return 'helpers';
    const isFilter =
      !isJob && process.session === shell?.session && isPipe(input) && !own.has(input) && !written.has(input);
    return isFilter ? 'filters' : 'background';
  }

  for (const process of processes) if (!process.stopped) sorted[kindOf(process)].push(process);
  return sorted;
}

export function writesTo(process: LineProcess, stream: string): boolean {
  return descriptorsOf(liveFolder(process)).some(
    ({ number, name }) => (number === 1 || number === 2) && name === stream,
  );
}
