import { totalmem } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { readField, readKernelFile, readNumbers } from '../system/kernel-files.js';
import { isWithin, readMounts } from '../system/mounts.js';

/** The folder of this process's cgroup: for a version 1 controller, or with none given, in version 2. */
export function ownCgroup(controller = ''): string | undefined {
  const path = readKernelFile('/proc/self/cgroup')
    .split('\n')
    .map((line) => /^\d+:([^:]*):(.*)$/.exec(line))
    .find((match) => match?.[1]?.split(',').includes(controller))?.[2];
  if (path === undefined || path.startsWith('/..')) return undefined;
  const mount = readMounts().findLast(
    ({ type, root, filesystemOptions }) =>
      (controller ? type === 'cgroup' && filesystemOptions.includes(controller) : type === 'cgroup2') &&
      isWithin(path, root),
  );
  return mount && join(mount.point, relative(mount.root, path));
}

/** The machine's memory, or less where the server is itself in a container or a Slurm job. */
export function usableMemory(): number {
  const limits = [totalmem()];
  const v1 = ownCgroup('memory');
  if (v1) limits.push(readField(join(v1, 'memory.stat'), 'hierarchical_memory_limit') ?? Infinity);
  for (let folder = ownCgroup() ?? '/'; folder !== '/'; folder = dirname(folder)) {
    limits.push(...readNumbers(join(folder, 'memory.max')));
  }
  return Math.min(...limits);
}
