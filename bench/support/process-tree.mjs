import { readdirSync, readFileSync } from 'node:fs';

/** Empty once the process has ended. */
function read(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes(error.code)) return '';
    throw error;
  }
}

export const nameOf = (pid) => read(pid, 'comm').trim();

/** The proportional set size, which divides a shared page among the processes that have it. */
export const proportionalMiB = (pid) => (/^Pss:\s*(\d+)/m.exec(read(pid, 'smaps_rollup'))?.[1] ?? 0) / 1024;

/** The kernel's own high-water mark in MiB, or nothing once the process has ended. */
export function peakOf(pid) {
  const kibibytes = /VmHWM:\s*(\d+)/.exec(read(pid, 'status'))?.[1];
  return kibibytes && kibibytes / 1024;
}

/** A process and all of its descendants. */
export function familyOf(root) {
  const children = new Map();
  for (const pid of readdirSync('/proc').map(Number).filter(Boolean)) {
    const parent = Number(/^PPid:\s*(\d+)/m.exec(read(pid, 'status'))?.[1]);
    children.set(parent, [...(children.get(parent) ?? []), pid]);
  }
  const family = [root];
  for (const pid of family) family.push(...(children.get(pid) ?? []));
  return family;
}
