// What the two versions of cgroups have in common: one cgroup per command, named for the process that made it.
import { existsSync, mkdirSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../../../protocol/errors.js';
import type { LimitName, Limits } from '../../../protocol/job/limits.js';
import { listKernelFolder, readNumbers } from '../system/kernel-files.js';
import { processStatus, sendSignal } from '../system/processes.js';
import type { CappedGroup, Means, ParentGroup, Usage } from './types.js';

/** Where one command's cgroups go, and how they are set and read. */
export interface Placement {
  /** One for each hierarchy. */
  readonly folders: string[];
  /** The one path that they have in their hierarchies, if they are for an engine. */
  readonly path: string;
  /** Makes the cgroups, with these limits. */
  make(limits: Limits): void;
  ranOutOfMemory(): boolean;
  usage(): Usage;
  memoryBytes(): number | null;
  /** Called once the folders are removed. */
  tidy?(): void;
}

export interface CgroupVersion {
  /** The cgroups beneath which ours are made. */
  readonly parents: string[];
  /** The file through which a process enters a cgroup. */
  readonly entrance: string;
  means(limit: LimitName): Means;
  place(name: string, limits: Limits): Placement;
  placeForEngine(name: string): Placement | undefined;
  close(): void;
}

export const CPU_PERIOD_MICROSECONDS = 100_000;
/** The largest process cap that the kernel takes. */
export const PID_MAX = 4_194_304;
/** An empty child by this name marks a cgroup whose processes may outlive their server. */
const RELEASED = 'released';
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

export function childCgroups(folder: string): string[] {
  return listKernelFolder(folder)
    .filter((name) => !name.includes('.') || name.endsWith('.scope'))
    .map((name) => join(folder, name))
    .filter((child) => existsSync(join(child, 'cgroup.procs')));
}

/** The deepest first. */
export function cgroupTree(folder: string): string[] {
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

/** Removes the cgroups of dead owners and the released ones that have emptied. A live process's own are left alone. */
export async function sweep(parents: string[]): Promise<void> {
  const ours = new RegExp(`/${namePrefix()}(\\d+)-(\\d+)-\\d+$`);
  const finished = parents.flatMap(childCgroups).filter((folder) => {
    const [, pid, startTime] = ours.exec(folder) ?? [];
    if (!pid) return false;
    if (existsSync(join(folder, RELEASED))) return cgroupTree(folder).flatMap(membersOf).length === 0;
    const owner = processStatus(Number(pid));
    return !owner || owner.dead || owner.startTime !== Number(startTime);
  });
  await Promise.all(finished.map(removeCgroup));
}

export function groupName(): string {
  return `${namePrefix()}${process.pid}-${processStatus(process.pid)?.startTime}-${++groupsMade}`;
}

export function createCgroup(version: CgroupVersion, place: Placement, limits: Limits, kill: () => void): ParentGroup {
  const { folders } = place;
  const remove = (): Promise<void> => Promise.all(folders.map(removeCgroup)).then(() => place.tidy?.());
  try {
    place.make(limits);
  } catch (error) {
    void remove();
    throw error;
  }
  let outOfMemory = false;
  const check = setInterval(() => (outOfMemory ||= place.ranOutOfMemory()) && kill(), MEMORY_CHECK_MS).unref();
  const members: CappedGroup['members'] = () => folders.slice(0, 1).flatMap(cgroupTree).flatMap(membersOf);
  const lastUsage = (): Usage => {
    clearInterval(check);
    return { ...place.usage(), ...((outOfMemory || place.ranOutOfMemory()) && { killedFor: 'memory' }) };
  };
  const finish = async (): Promise<Usage> => {
    const usage = lastUsage();
    await remove();
    return usage;
  };
  return {
    cgroupParent: place.path,
    entrances: folders.map((folder) => join(folder, version.entrance)),
    include() {},
    members,
    usage: () => ({ cpuSeconds: place.usage().cpuSeconds, memoryBytes: place.memoryBytes() }),
    finish,
    async release() {
      await sweep(version.parents);
      if (members().length === 0) return finish();
      folders.forEach((folder) => mkdirSync(join(folder, RELEASED), { recursive: true }));
      return lastUsage();
    },
  };
}
