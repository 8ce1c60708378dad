import { accessSync, constants, mkdirSync, rmdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { errorCode } from '../../../protocol/errors.js';
import { listKernelFolder, readField, readKernelFile, readNumbers } from '../system/kernel-files.js';
import { processStatus } from '../system/processes.js';
import { type CgroupVersion, membersOf, setControl, setOptionalControl } from './cgroup.js';
import { ownCgroup } from './hierarchy.js';

const CONTROLLERS = ['memory', 'pids'];
/** A cgroup with capped children may hold no process itself, so the server steps down into this one. */
const SERVER_LEAF = 'fake-cmd-server';

let openInThisProcess = 0;

function switchControllers(parent: string, sign: '+' | '-'): void {
  setControl(parent, 'cgroup.subtree_control', CONTROLLERS.map((name) => sign + name).join(' '));
}

function isOurs(pid: number): boolean {
  if (pid === process.pid) return true;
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
  try {
    return switchControllers(parent, '+');
  } catch (error) {
    if (errorCode(error) !== 'EBUSY') throw error;
  }
  if (!membersOf(parent).every(isOurs)) throw new Error('the server shares its cgroup with other programs');
  mkdirSync(join(parent, SERVER_LEAF), { recursive: true });
  moveAll(parent, join(parent, SERVER_LEAF));
  switchControllers(parent, '+');
}

/** Leaves the cgroup as it was found, if nothing else has come to depend on it. */
function stepBackUp(parent: string): void {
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

/** A child that runs what we run may have a sandbox of its own here. */
function isNode(pid: number): boolean {
  return pid !== process.pid && readKernelFile(`/proc/${pid}/comm`) === readKernelFile('/proc/self/comm');
}

export function cgroupV2(): CgroupVersion {
  const own = ownCgroup();
  if (!own) throw new Error('no cgroups are mounted');
  const parent = basename(own) === SERVER_LEAF ? dirname(own) : own;
  const available = readKernelFile(join(parent, 'cgroup.controllers')).split(/\s/);
  if (!CONTROLLERS.every((name) => available.includes(name))) {
    throw new Error("the server's cgroup lacks the memory or the pids controller");
  }
  try {
    accessSync(join(parent, 'cgroup.procs'), constants.W_OK);
  } catch {
    throw new Error("the server's cgroup is not delegated to its user");
  }
  enableControllers(parent);
  openInThisProcess++;
  const field = (group: string, file: string, name: string): number => readField(join(parent, group, file), name) ?? 0;
  return {
    name: 'cgroup v2',
    parents: [parent],
    entrance: 'cgroup.procs',
    applyCaps(group, caps) {
      const folder = join(parent, group);
      setControl(folder, 'memory.max', caps.memory);
      setOptionalControl(folder, 'memory.swap.max', 0);
      setOptionalControl(folder, 'memory.oom.group', 1);
      setControl(folder, 'pids.max', caps.pidsLimit);
    },
    ranOutOfMemory: (group) => ['oom', 'oom_kill'].every((event) => field(group, 'memory.events', event) > 0),
    usage: (group) => ({
      cpuSeconds: field(group, 'cpu.stat', 'usage_usec') / 1e6,
      peakMemoryBytes: readNumbers(join(parent, group, 'memory.peak'))[0] ?? null,
      forkRefused: field(group, 'pids.events', 'max') > 0,
    }),
    close() {
      if (--openInThisProcess === 0) stepBackUp(parent);
    },
  };
}
