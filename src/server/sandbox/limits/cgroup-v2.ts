import { accessSync, constants, existsSync, mkdirSync, rmdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { errorCode } from '../../../common/errors.js';
import type { Limits } from '../../../protocol/messages/limits.js';
import { listKernelFolder, readField, readKernelFile, readNumbers } from '../system/kernel-files.js';
import { processStatus } from '../system/processes.js';
import {
  type CgroupVersion,
  type CommandCgroups,
  CPU_PERIOD_MICROSECONDS,
  membersOf,
  PID_MAX,
  setControl,
  setOptionalControl,
} from './cgroup.js';
import { disks } from './disks.js';
import { type Cgroup, ownCgroups, SERVER_LEAF } from './hierarchy.js';
import { controllersOf } from './table.js';

const CONTROLLER_OF = controllersOf('io');
const IO_KEYS = { readBps: 'rbps', writeBps: 'wbps', readIops: 'riops', writeIops: 'wiops' } as const;

let openInThisProcess = 0;
/** The cgroup that this process was started in, if it has since moved into the leaf. */
let vacated: string | undefined;

function controllersIn(parent: string, file: string): string[] {
  const listed = readKernelFile(join(parent, file)).split(/\s/);
  return [...new Set(Object.values(CONTROLLER_OF))].filter((name) => listed.includes(name));
}

/** One by one, so that a controller that the kernel refuses does not cost the others. */
function switchControllers(parent: string, sign: '+' | '-'): void {
  for (const name of controllersIn(parent, 'cgroup.controllers')) {
    try {
      setControl(parent, 'cgroup.subtree_control', sign + name);
    } catch (error) {
      if (errorCode(error) === 'EBUSY') throw error;
    }
  }
}

let launcher: number | undefined;

/** A daemon's launcher, or a successor's supervisor, is in the same cgroup. It is no other program, and moves with the server. */
export function noteLauncher(pid: number): void {
  launcher = pid;
}

function isOurs(pid: number): boolean {
  if (pid === process.pid || pid === launcher) return true;
  const parent = processStatus(pid)?.parent;
  return Boolean(parent && isOurs(parent));
}

function moveAll(from: string, to: string): void {
  for (const pid of membersOf(from)) {
    try {
      setControl(to, 'cgroup.procs', pid);
    } catch (error) {
      if (errorCode(error) !== 'ESRCH') throw error;
    }
  }
}

function enableControllers(parent: string): void {
  // Only the root cgroup lacks cgroup.type. Any other may enable controllers for its children only while it holds no
  // process, so the server first moves itself into a leaf.
  const isRoot = !existsSync(join(parent, 'cgroup.type'));
  if (isRoot || membersOf(parent).length === 0) return switchControllers(parent, '+');
  if (!membersOf(parent).every(isOurs)) throw new Error('the server shares its cgroup with other programs');
  mkdirSync(join(parent, SERVER_LEAF), { recursive: true });
  moveAll(parent, join(parent, SERVER_LEAF));
  vacated = parent;
  switchControllers(parent, '+');
}

/** systemd starts a service's process in the service's own cgroup, which admits none while it has controllers enabled. */
export function restartProblem(): string | undefined {
  if (!vacated?.endsWith('.service')) return undefined;
  return (
    `systemd can't restart ${basename(vacated)} while a detached job runs, and will fail with status 219\n` +
    'Have the unit start the server in a scope, as in docs/server.md: systemd-run --user --scope -p Delegate=yes'
  );
}

/** Leaves the cgroup as it was found, if nothing else has come to depend on it. */
function leaveLeaf(parent: string): void {
  const leaf = join(parent, SERVER_LEAF);
  const children = listKernelFolder(parent).filter((name) => readKernelFile(join(parent, name, 'cgroup.type')));
  if (children.join() !== SERVER_LEAF || membersOf(leaf).some((pid) => !isOurs(pid) || isNode(pid))) return;
  try {
    switchControllers(parent, '-');
    moveAll(leaf, parent);
    rmdirSync(leaf);
  } catch {
    // An empty leaf does no harm, and the next server uses it.
  }
}

/** Another Node process in the leaf, such as a keeper, may have a sandbox that still needs the controllers. */
function isNode(pid: number): boolean {
  return pid !== process.pid && readKernelFile(`/proc/${pid}/comm`) === readKernelFile('/proc/self/comm');
}

function applyLimits(folder: string, limits: Limits): void {
  const { memory, memorySwap, pidsLimit, cpus, cpuShares, cpusetCpus } = limits;
  if (memory) {
    setControl(folder, 'memory.max', memory);
    setOptionalControl(folder, 'memory.swap.max', (memorySwap ?? memory) - memory);
    setOptionalControl(folder, 'memory.oom.group', 1);
  }
  if (pidsLimit) setControl(folder, 'pids.max', Math.min(pidsLimit, PID_MAX));
  if (cpus) setControl(folder, 'cpu.max', `${Math.round(cpus * CPU_PERIOD_MICROSECONDS)} ${CPU_PERIOD_MICROSECONDS}`);
  // A weight of 100 is ordinary, as 1024 shares are.
  if (cpuShares) setControl(folder, 'cpu.weight', Math.min(Math.ceil((cpuShares * 100) / 1024), 10_000));
  if (cpusetCpus) setControl(folder, 'cpuset.cpus', cpusetCpus);
  const rates = Object.entries(IO_KEYS).flatMap(([name, key]) => {
    const rate = limits[name as keyof typeof IO_KEYS];
    // The kernel takes no rate under 2.
    return rate ? `${key}=${Math.max(rate, 2)}` : [];
  });
  if (rates.length > 0) disks().forEach((disk) => setControl(folder, 'io.max', `${disk} ${rates.join(' ')}`));
}

function placeIn(parent: Cgroup, name: string): CommandCgroups {
  const folder = join(parent.folder, name);
  const field = (file: string, key: string): number => readField(join(folder, file), key) ?? 0;
  const figure = (file: string): number | null => readNumbers(join(folder, file))[0] ?? null;
  return {
    folders: [folder],
    make(limits) {
      mkdirSync(folder);
      applyLimits(folder, limits);
    },
    ranOutOfMemory: () => ['oom', 'oom_kill'].every((event) => field('memory.events', event) > 0),
    usage: () => ({
      cpuSeconds: field('cpu.stat', 'usage_usec') / 1e6,
      peakMemoryBytes: figure('memory.peak'),
      forkRefused: field('pids.events', 'max') > 0,
    }),
    memoryBytes: () => figure('memory.current'),
  };
}

export function cgroupV2(): CgroupVersion {
  const own = ownCgroups().find(({ controllers }) => controllers.includes(''));
  if (!own) throw new Error('no cgroups are mounted');
  // A process born in the leaf, such as a server's child, makes its cgroups beside it as the server does.
  const parent = basename(own.path) === SERVER_LEAF ? { path: dirname(own.path), folder: dirname(own.folder) } : own;
  try {
    accessSync(join(parent.folder, 'cgroup.procs'), constants.W_OK);
  } catch {
    throw new Error("the server's cgroup is not delegated to its user");
  }
  if (controllersIn(parent.folder, 'cgroup.controllers').length === 0) {
    throw new Error("the server's cgroup has no controllers");
  }
  enableControllers(parent.folder);
  const enabled = controllersIn(parent.folder, 'cgroup.subtree_control');
  openInThisProcess++;
  return {
    parents: [parent.folder],
    procsFile: 'cgroup.procs',
    mechanism(limit) {
      const controller = CONTROLLER_OF[limit] ?? '';
      if (enabled.includes(controller)) return { by: 'cgroup v2' };
      return { whyNot: `the server's cgroup lacks the ${controller} controller` };
    },
    place: (name) => placeIn(parent, name),
    close() {
      if (--openInThisProcess === 0) leaveLeaf(parent.folder);
    },
  };
}
