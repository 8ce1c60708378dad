import { accessSync, constants } from 'node:fs';
import { join } from 'node:path';
import { readField, readNumbers } from '../system/kernel-files.js';
import { type CgroupVersion, setControl, setOptionalControl } from './cgroup.js';
import { ownCgroup } from './hierarchy.js';

/** The kernel charges memory in batches, so the peak of a cgroup that met its limit may be a little short of it. */
const NEARLY = 0.9;

function writableCgroup(controller: string): string | undefined {
  const folder = ownCgroup(controller);
  try {
    if (folder) accessSync(folder, constants.W_OK);
    return folder;
  } catch {
    return undefined;
  }
}

export function cgroupV1(): CgroupVersion {
  const [memory, pids, cpuacct] = ['memory', 'pids', 'cpuacct'].map(writableCgroup);
  if (!memory || !pids) throw new Error("the server's memory and pids cgroups are not its user's to write");
  const memoryFigure = (group: string, file: string): number | undefined => readNumbers(join(memory, group, file))[0];
  const peak = (group: string): number | undefined => memoryFigure(group, 'memory.max_usage_in_bytes');
  return {
    name: 'cgroup v1',
    parents: [...new Set([memory, pids, cpuacct ?? pids])],
    // A thread that moves only itself is spared the kernel's global lock, which takes many milliseconds to get.
    entrance: 'tasks',
    applyCaps(group, caps) {
      setControl(join(memory, group), 'memory.limit_in_bytes', caps.memory);
      setOptionalControl(join(memory, group), 'memory.memsw.limit_in_bytes', caps.memory);
      setControl(join(pids, group), 'pids.max', caps.pidsLimit);
    },
    // The count also has kills for the whole machine's lack of memory, which are not the cap's doing.
    ranOutOfMemory: (group) =>
      Boolean(readField(join(memory, group, 'memory.oom_control'), 'oom_kill')) &&
      (peak(group) ?? 0) >= NEARLY * (memoryFigure(group, 'memory.limit_in_bytes') ?? 0),
    usage(group) {
      const nanoseconds = cpuacct ? readNumbers(join(cpuacct, group, 'cpuacct.usage'))[0] : undefined;
      return {
        cpuSeconds: nanoseconds === undefined ? null : nanoseconds / 1e9,
        peakMemoryBytes: peak(group) ?? null,
        forkRefused: Boolean(readField(join(pids, group, 'pids.events'), 'max')),
      };
    },
    close() {},
  };
}
