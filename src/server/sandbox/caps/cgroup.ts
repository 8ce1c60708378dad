// What the two versions of cgroups have in common: one cgroup per command, named for the process that made it.
import { existsSync, mkdirSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../../../protocol/errors.js';
import { listKernelFolder, readNumbers } from '../system/kernel-files.js';
import { processStatus, sendSignal } from '../system/processes.js';
import type { CappedGroup, Caps, Enforcer, Usage } from './types.js';

export interface CgroupVersion {
  readonly name: string;
  /** The cgroups beneath which ours are made: one for each hierarchy. */
  readonly parents: string[];
  /** The file through which a process enters a cgroup. */
  readonly entrance: string;
  applyCaps(group: string, caps: Caps): void;
  ranOutOfMemory(group: string): boolean;
  usage(group: string): Usage;
  close(): void;
}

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

async function removeCgroup(folder: string): Promise<void> {
  for (const pause of REMOVAL_PAUSES_MS) {
    try {
      return rmdirSync(folder);
    } catch (error) {
      if (errorCode(error) !== 'EBUSY') return;
      membersOf(folder).forEach((pid) => sendSignal(pid, 'SIGKILL'));
      await sleep(pause);
    }
  }
}

async function sweepAfterDeadOwners(parent: string): Promise<void> {
  const ours = new RegExp(`^${namePrefix()}(\\d+)-(\\d+)-\\d+(${LASTING})?$`);
  const abandoned = listKernelFolder(parent).filter((name) => {
    const [, pid, startTime] = ours.exec(name) ?? [];
    if (!pid) return false;
    if (name.endsWith(LASTING) && membersOf(join(parent, name)).length > 0) return false;
    const owner = processStatus(Number(pid));
    return !owner || owner.dead || owner.startTime !== Number(startTime);
  });
  await Promise.all(abandoned.map((name) => removeCgroup(join(parent, name))));
}

function createGroup(version: CgroupVersion, name: string, caps: Caps, kill: () => void): CappedGroup {
  const folders = version.parents.map((parent) => join(parent, name));
  const remove = (): Promise<unknown> => Promise.all(folders.map(removeCgroup));
  try {
    folders.forEach((folder) => mkdirSync(folder));
    version.applyCaps(name, caps);
  } catch (error) {
    void remove();
    throw error;
  }
  const check = setInterval(() => version.ranOutOfMemory(name) && kill(), MEMORY_CHECK_MS).unref();
  return {
    entrances: folders.map((folder) => join(folder, version.entrance)),
    include() {},
    members: () => folders.slice(0, 1).flatMap(membersOf),
    usage: () => version.usage(name),
    async finish() {
      clearInterval(check);
      const usage = version.usage(name);
      if (version.ranOutOfMemory(name)) usage.killedFor = 'memory';
      await remove();
      return usage;
    },
  };
}

export async function cgroupEnforcer(version: CgroupVersion): Promise<Enforcer> {
  await Promise.all(version.parents.map(sweepAfterDeadOwners));
  const owner = `${namePrefix()}${process.pid}-${processStatus(process.pid)?.startTime}`;
  return {
    mechanism: version.name,
    createGroup: (caps, kill, lasting) =>
      createGroup(version, `${owner}-${++groupsMade}${lasting ? LASTING : ''}`, caps, kill),
    close: () => version.close(),
  };
}
