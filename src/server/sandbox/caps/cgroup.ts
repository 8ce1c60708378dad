// What the two versions of cgroups have in common: one cgroup per command, named for the process that made it.
import { existsSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../../../protocol/errors.js';
import type { LimitName, Limits } from '../../../protocol/job/limits.js';
import { listKernelFolder, readNumbers } from '../system/kernel-files.js';
import { processStatus, sendSignal } from '../system/processes.js';
import type { CappedGroup, Means, Usage } from './types.js';

/** Where one command's cgroups go, and how they are set and read. */
export interface Placement {
  /** One for each hierarchy. */
  readonly folders: string[];
  /** Makes the cgroups, with these limits. */
  make(limits: Limits): void;
  ranOutOfMemory(): boolean;
  usage(): Usage;
  memoryBytes(): number | null;
}

export interface CgroupVersion {
  /** The cgroups beneath which ours are made. */
  readonly parents: string[];
  /** The file through which a process enters a cgroup. */
  readonly entrance: string;
  means(limit: LimitName): Means;
  place(name: string, limits: Limits): Placement;
  close(): void;
}

export const CPU_PERIOD_MICROSECONDS = 100_000;
/** The largest process cap that the kernel takes. */
export const PID_MAX = 4_194_304;
/** The kernel may kill just one process of a command that is out of memory. The rest follow within this time. */
const MEMORY_CHECK_MS = 250;
/** A killed process stays in its cgroup for a moment. One stuck for longer is left to a later sweep. */
const REMOVAL_PAUSES_MS = [1, 2, 5, 10, 50, 100, 300, 500];

/** Ends the name of a cgroup whose processes no sweep may kill. */
const LASTING = '-lasting';

let groupsMade = 0;

/** Process ids mean something only within one PID namespace. */
function namePrefix(): string {
  return `fake-cmd-${statSync('/proc/self/ns/pid').ino}-`;
}

export function setControl(folder: string, file: string, value: number | string): void {
  writeFileSync(join(folder, file), String(value), { flag: 'r+' });
}

/** For a file that only some kernels have. */
export function setOptionalControl(folder: string, file: string, value: number): void {
  if (existsSync(join(folder, file))) setControl(folder, file, value);
}

export function membersOf(folder: string): number[] {
  return readNumbers(join(folder, 'cgroup.procs'));
}

function childCgroups(folder: string): string[] {
  return listKernelFolder(folder)
    .filter((name) => !name.includes('.'))
    .map((name) => join(folder, name))
    .filter((child) => existsSync(join(child, 'cgroup.procs')));
}

/** The deepest first. */
function cgroupTree(folder: string): string[] {
  return [...childCgroups(folder).flatMap(cgroupTree), folder];
}

async function removeCgroup(folder: string): Promise<void> {
  for (const pause of REMOVAL_PAUSES_MS) {
    try {
      return rmdirSync(folder);
    } catch (error) {
      if (errorCode(error) !== 'EBUSY') return;
      membersOf(folder).forEach((pid) => sendSignal(pid, 'SIGKILL'));
      await Promise.all([...childCgroups(folder).map(removeCgroup), sleep(pause)]);
    }
  }
}

/** Removes the cgroups of dead owners. Those of a live process, such as another server, are left alone. */
export async function sweep(parents: string[]): Promise<void> {
  const ours = new RegExp(`/${namePrefix()}(\\d+)-(\\d+)-\\d+(${LASTING})?$`);
  const finished = parents.flatMap(childCgroups).filter((folder) => {
    const [, pid, startTime] = ours.exec(folder) ?? [];
    if (!pid) return false;
    if (folder.endsWith(LASTING) && membersOf(folder).length > 0) return false;
    const owner = processStatus(Number(pid));
    return !owner || owner.dead || owner.startTime !== Number(startTime);
  });
  await Promise.all(finished.map(removeCgroup));
}

export function groupName(lasting = false): string {
  return `${namePrefix()}${process.pid}-${processStatus(process.pid)?.startTime}-${++groupsMade}${lasting ? LASTING : ''}`;
}

export function createCgroup(version: CgroupVersion, place: Placement, limits: Limits, kill: () => void): CappedGroup {
  const { folders } = place;
  const remove = (): Promise<unknown> => Promise.all(folders.map(removeCgroup));
  try {
    place.make(limits);
  } catch (error) {
    void remove();
    throw error;
  }
  let outOfMemory = false;
  const check = setInterval(() => (outOfMemory ||= place.ranOutOfMemory()) && kill(), MEMORY_CHECK_MS).unref();
  const usage = (): Usage => ({
    ...place.usage(),
    ...((outOfMemory || place.ranOutOfMemory()) && { killedFor: 'memory' }),
  });
  return {
    entrances: folders.map((folder) => join(folder, version.entrance)),
    include() {},
    members: () => folders.slice(0, 1).flatMap(cgroupTree).flatMap(membersOf),
    usage,
    live: () => ({ cpuSeconds: place.usage().cpuSeconds, memoryBytes: place.memoryBytes() }),
    async finish() {
      clearInterval(check);
      const last = usage();
      await remove();
      return last;
    },
  };
}
