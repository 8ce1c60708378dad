import { accessSync, constants, mkdirSync, rmdirSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { LimitName, Limits } from '../../../protocol/job/limits.js';
import { readField, readKernelFile, readNumbers } from '../system/kernel-files.js';
import { isWithin } from '../system/mounts.js';
import { type CgroupVersion, cgroupTree, CPU_PERIOD_MICROSECONDS, PID_MAX, type Placement, setControl, setOptionalControl } from './cgroup.js';
import { disks } from './disks.js';
import { ownCgroups } from './hierarchy.js';

type Hierarchy = ReturnType<typeof ownCgroups>[number];

const CONTROLLER_OF: Partial<Record<LimitName, string>> = { memory: 'memory', memorySwap: 'memory', pidsLimit: 'pids', cpus: 'cpu', cpuShares: 'cpu', cpusetCpus: 'cpuset', readBps: 'blkio', readIops: 'blkio' };
const NO_WRITES = 'cgroup v1 does not slow buffered writes, which are nearly all of them';
/** The kernel charges memory in batches, so the peak of a cgroup that met its limit may be a little short of it. */
const NEARLY = 0.9;

function isWritable({ folder }: Hierarchy): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

function makeCgroup(folder: string, { folder: own, controllers }: Hierarchy): void {
  if (dirname(folder) !== own) makeCgroup(dirname(folder), { folder: own, controllers, path: '' });
  mkdirSync(folder, { recursive: true });
  if (!controllers.includes('cpuset')) return;
  // A new cpuset has no CPUs and no memory, and takes no process until it has.
  for (const file of ['cpuset.cpus', 'cpuset.mems']) {
    if (!readKernelFile(join(folder, file)).trim()) setControl(folder, file, readKernelFile(join(own, file)));
  }
}

function applyLimits(folderOf: (controller: string) => string, limits: Limits): void {
  const { memory, memorySwap, pidsLimit, cpus, cpuShares, cpusetCpus, readBps, readIops } = limits;
  if (memory) {
    setControl(folderOf('memory'), 'memory.limit_in_bytes', memory);
    setOptionalControl(folderOf('memory'), 'memory.memsw.limit_in_bytes', memorySwap ?? memory);
  }
  if (pidsLimit) setControl(folderOf('pids'), 'pids.max', Math.min(pidsLimit, PID_MAX));
  if (cpus && cpus < inheritedCpus(dirname(folderOf('cpu')))) {
    setControl(folderOf('cpu'), 'cpu.cfs_quota_us', Math.round(cpus * CPU_PERIOD_MICROSECONDS));
  }
  if (cpuShares) setControl(folderOf('cpu'), 'cpu.shares', cpuShares);
  if (cpusetCpus) setControl(folderOf('cpuset'), 'cpuset.cpus', cpusetCpus);
  for (const [kind, rate] of Object.entries({ bps: readBps, iops: readIops })) {
    if (!rate) continue;
    disks().forEach((disk) => setControl(folderOf('blkio'), `blkio.throttle.read_${kind}_device`, `${disk} ${rate}`));
  }
}

/** The kernel refuses a quota above an ancestor's, which holds anyway. */
function inheritedCpus(folder: string): number {
  const [quota = 0, period] = ['quota', 'period'].map((name) => Number(readKernelFile(join(folder, `cpu.cfs_${name}_us`))));
  return period ? Math.min(quota > 0 ? quota / period : Infinity, inheritedCpus(dirname(folder))) : Infinity;
}

/** Removes the empty cgroups that only led to a deeper one. */
function removeWayTo(folder: string, own: string): void {
  try {
    for (let way = dirname(folder); way !== own; way = dirname(way)) rmdirSync(way);
  } catch {
    // Another command's cgroup is still there.
  }
}

function placeIn(hierarchies: Hierarchy[], pathIn: (hierarchy: Hierarchy) => string): Placement {
  const folderIn = (own: Hierarchy): string => join(own.folder, relative(own.path, pathIn(own)));
  const folderOf = (controller: string): string => {
    const own = hierarchies.find(({ controllers }) => controllers.includes(controller));
    return own ? folderIn(own) : '/dev/null';
  };
  const figure = (controller: string, file: string): number | null =>
    readNumbers(join(folderOf(controller), `${controller}.${file}`))[0] ?? null;
  // These counts leave out the cgroups below, where an engine puts its container.
  const happened = (controller: string, file: string, event: string): boolean =>
    cgroupTree(folderOf(controller)).some((folder) => readField(join(folder, file), event));
  const nearLimit = (): boolean =>
    (figure('memory', 'max_usage_in_bytes') ?? 0) >= NEARLY * (figure('memory', 'limit_in_bytes') ?? Infinity);
  return {
    folders: hierarchies.map(folderIn),
    path: hierarchies.map(pathIn)[0] ?? '',
    make(limits) {
      hierarchies.forEach((own) => makeCgroup(folderIn(own), own));
      applyLimits(folderOf, limits);
    },
    // The count also has kills for the whole machine's lack of memory, which are not the cap's doing.
    ranOutOfMemory: () => nearLimit() && happened('memory', 'memory.oom_control', 'oom_kill'),
    usage() {
      const nanoseconds = figure('cpuacct', 'usage');
      return {
        cpuSeconds: nanoseconds === null ? null : nanoseconds / 1e9,
        peakMemoryBytes: figure('memory', 'max_usage_in_bytes'),
        forkRefused: happened('pids', 'pids.events', 'max'),
      };
    },
    memoryBytes: () => figure('memory', 'usage_in_bytes'),
    tidy: () => hierarchies.forEach((own) => removeWayTo(folderIn(own), own.folder)),
  };
}

export function cgroupV1(): CgroupVersion {
  const all = ownCgroups();
  const writable = all.filter(isWritable);
  const having = (wanted: (string | undefined)[]): Hierarchy[] =>
    writable.filter(({ controllers }) => controllers.some((name) => wanted.includes(name)));
  if (having(Object.values(CONTROLLER_OF)).length === 0) throw new Error("the server's cgroups are not its user's to write");
  // An engine takes one path for all hierarchies, so it must lie beneath the server's own in each.
  const deepest = all.map(({ path }) => path).find((path) => all.every((own) => isWithin(path, own.path)));
  const engineParents = deepest ? writable.map((own) => join(own.folder, relative(own.path, deepest))) : [];
  return {
    parents: [...new Set([...writable.map(({ folder }) => folder), ...engineParents])],
    // A thread that moves only itself is spared the kernel's global lock, which takes many milliseconds to get.
    entrance: 'tasks',
    means(limit) {
      const controller = CONTROLLER_OF[limit];
      if (!controller) return { whyNot: NO_WRITES };
      if (having([controller]).length > 0) return { by: 'cgroup v1' };
      return { whyNot: `the server has no ${controller} cgroup that its user may write` };
    },
    place(name, limits) {
      const needed = Object.keys(limits).map((limit) => CONTROLLER_OF[limit as LimitName]);
      return placeIn(having([...needed, 'cpuacct']), ({ path }) => join(path, name));
    },
    placeForEngine: (name) => (deepest ? placeIn(writable, () => join(deepest, name)) : undefined),
    close() {},
  };
}
