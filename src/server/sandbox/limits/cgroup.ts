// What the two versions of cgroups have in common: one cgroup per command, named for the process that made it.
import { existsSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { background } from '../../../common/background.js';
import { errorCode } from '../../../common/errors.js';
import type { LimitName, Limits } from '../../../protocol/messages/limits.js';
import { listKernelFolder, readNumbers } from '../system/kernel-files.js';
import { processStatus, sendSignal } from '../system/processes.js';
import { Ticker } from '../system/ticker.js';
import type { LimitedGroup, Mechanism, Usage } from './types.js';

/** Where one command's cgroups go, and how they are set and read. */
export interface CommandCgroups {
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
  readonly procsFile: string;
  mechanism(limit: LimitName): Mechanism;
  place(name: string, limits: Limits): CommandCgroups;
  close(): void;
}

export const CPU_PERIOD_MICROSECONDS = 100_000;
/** The largest process limit that the kernel takes. */
export const PID_MAX = 4_194_304;
/** The kernel may kill just one process of a command that is out of memory. The rest follow within this time. */
export const MEMORY_CHECK_MS = 250;
/** The kernel charges memory in batches, so the peak of a cgroup that met its limit may be a little short of it. */
export const NEAR_LIMIT_SHARE = 0.9;
/** A killed process stays in its cgroup for a moment. One stuck for longer is left to a later sweep. */
const REMOVAL_PAUSES_MS = [1, 2, 5, 10, 50, 100, 300, 500, 1000];

/**
 * The suffix of a cgroup's name. It tells `sweep` what to do once the owner has died: kill a `command`'s processes,
 * leave a `lasting` one (the host profile's) until it is empty, and wait for an `engine` to remove its container.
 */
export type GroupKind = 'command' | 'lasting' | 'engine';

const memoryChecks = new Ticker(MEMORY_CHECK_MS);
let groupsMade = 0;

/** The name includes the PID namespace, so that `sweep` never takes a live server in another namespace for dead. */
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

export async function removeCgroup(folder: string, evict = true): Promise<void> {
  for (const pause of REMOVAL_PAUSES_MS) {
    try {
      return rmdirSync(folder);
    } catch (error) {
      if (errorCode(error) !== 'EBUSY') return;
      if (evict) membersOf(folder).forEach((pid) => sendSignal(pid, 'SIGKILL'));
      await Promise.all([...childCgroups(folder).map((child) => removeCgroup(child, evict)), sleep(pause)]);
    }
  }
}

/** Removes the cgroups of dead owners. Those of a live process, such as another server, are left alone. */
export async function sweep(parents: string[], kinds: GroupKind[]): Promise<void> {
  const ours = new RegExp(`/${namePrefix()}(\\d+)-(\\d+)-\\d+-(${kinds.join('|')})$`);
  const removals = parents.flatMap(childCgroups).map(async (folder) => {
    const [, pid, startTime, kind] = ours.exec(folder) ?? [];
    if (!pid || (kind === 'lasting' && membersOf(folder).length > 0)) return;
    const owner = processStatus(Number(pid));
    if (!owner || owner.dead || owner.startTime !== Number(startTime)) await removeCgroup(folder, kind !== 'engine');
  });
  await Promise.all(removals);
}

export function groupName(kind: GroupKind = 'command'): string {
  return `${namePrefix()}${process.pid}-${processStatus(process.pid)?.startTime}-${++groupsMade}-${kind}`;
}

export function createCgroup(
  version: CgroupVersion,
  place: CommandCgroups,
  limits: Limits,
  kill: () => void,
): LimitedGroup {
  const { folders } = place;
  const remove = (): Promise<unknown> => Promise.all(folders.map((folder) => removeCgroup(folder)));
  try {
    place.make(limits);
  } catch (error) {
    background(remove());
    throw error;
  }
  let outOfMemory = false;
  const stopChecking = memoryChecks.add(() => (outOfMemory ||= place.ranOutOfMemory()) && kill());
  const usage = (): Usage => ({
    ...place.usage(),
    ...((outOfMemory ||= place.ranOutOfMemory()) && { killedFor: 'memory' }),
  });
  return {
    cgroupProcsFiles: folders.map((folder) => join(folder, version.procsFile)),
    include() {},
    members: () => folders.slice(0, 1).flatMap(cgroupTree).flatMap(membersOf),
    usage,
    live: () => ({ cpuSeconds: place.usage().cpuSeconds, memoryBytes: place.memoryBytes() }),
    async finish() {
      stopChecking();
      const last = usage();
      await remove();
      return last;
    },
  };
}
