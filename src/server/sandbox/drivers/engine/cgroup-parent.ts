// An engine takes one path for all hierarchies, and makes it in each.
import { existsSync, readdirSync, rmdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../../../../protocol/errors.js';
import { listKernelFolder, readKernelFile } from '../../system/kernel-files.js';
import { isWithin, readMounts } from '../../system/mounts.js';
import { processStatus } from '../../system/processes.js';

/** The engine's own helper stays in a cgroup for a moment after its container. */
const REMOVAL_PAUSES_MS = [5, 20, 50, 100, 300, 500, 1000];

let made = 0;

/** The path that lies in the server's own cgroup in every hierarchy, if there is one. */
function commonPath(): string | undefined {
  const paths = [...readKernelFile('/proc/self/cgroup').matchAll(/^\d+:[^:]*:(.*)$/gm)].map(([, path = '']) =>
    path.replace(/\/fake-cmd-server$/, ''),
  );
  return paths.map((path) => path || '/').find((path) => paths.every((other) => isWithin(path, other || '/')));
}

function hierarchies(): string[] {
  return readMounts().flatMap(({ type, root, point }) => (type.startsWith('cgroup') && root === '/' ? point : []));
}

function removeTree(folder: string): void {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) removeTree(join(folder, entry.name));
  }
  rmdirSync(folder);
}

async function removeWhenEmpty(folder: string): Promise<void> {
  for (const pause of REMOVAL_PAUSES_MS) {
    try {
      return removeTree(folder);
    } catch (error) {
      if (errorCode(error) !== 'EBUSY') return;
      await sleep(pause);
    }
  }
}

/** The engine also makes the cgroups above ours where a hierarchy lacks them. Other servers may be using them. */
function removeStepsAtExit(base: string): void {
  const missing = (folder: string): string[] => (existsSync(folder) ? [] : [folder, ...missing(dirname(folder))]);
  const steps = hierarchies().flatMap((point) => missing(join(point, base)));
  process.once('exit', () => {
    for (const folder of steps) {
      try {
        rmdirSync(folder);
      } catch {
        // It was never made, or is in use.
      }
    }
  });
}

const prefix = (): string => `fake-cmd-${statSync('/proc/self/ns/pid').ino}-`;

export async function removeCgroupParent(path: string): Promise<void> {
  await Promise.all(hierarchies().map((point) => removeWhenEmpty(join(point, path))));
}

/** Removes what dead servers left, and gives the function that names a new parent beneath the server's own cgroup. */
export async function cgroupParents(): Promise<(() => string) | undefined> {
  const base = commonPath();
  if (base === undefined || hierarchies().length === 0) return undefined;
  const names = new Set(hierarchies().flatMap((point) => listKernelFolder(join(point, base))));
  const abandoned = [...names].filter((name) => {
    const [, pid, startTime] = new RegExp(`^${prefix()}(\\d+)-(\\d+)-engine\\d+$`).exec(name) ?? [];
    const owner = processStatus(Number(pid));
    return pid && (!owner || owner.dead || owner.startTime !== Number(startTime));
  });
  await Promise.all(abandoned.map((name) => removeCgroupParent(join(base, name))));
  removeStepsAtExit(base);
  return () => join(base, `${prefix()}${process.pid}-${processStatus(process.pid)?.startTime}-engine${++made}`);
}
