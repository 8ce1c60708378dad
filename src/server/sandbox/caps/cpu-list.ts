import { readKernelFile } from '../system/kernel-files.js';

export function cpusIn(list: string): number[] {
  return list.split(',').flatMap((range) => {
    const [first = 0, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

export function isSubset(list: string, of: string): boolean {
  const allowed = new Set(cpusIn(of));
  return cpusIn(list).every((cpu) => allowed.has(cpu));
}

/** The CPUs on which a process may run. */
export function allowedCpus(pid: number | 'self' = 'self'): string | undefined {
  return /^Cpus_allowed_list:\s*(\S+)/m.exec(readKernelFile(`/proc/${pid}/status`))?.[1];
}
