// What a command sees of the machine's files.
import { realpath } from 'node:fs/promises';
import { errorCode } from '../../../common/errors.js';
import { exactRealPath } from '../../../common/exact-system.js';
import { requireUtf8 } from '../../../common/raw-bytes.js';
import { isWithin } from '../system/mounts.js';
import type { FileView } from './container-plan.js';

export const PROGRAM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32'];
export const SYSTEM_FOLDERS = [...PROGRAM_FOLDERS, '/etc', '/boot', '/sys'];
/** Root can write these without any capability, and so reconfigure or reboot the machine. They are made read-only. */
const KERNEL_CONTROLS = ['/proc/sys', '/proc/sysrq-trigger'];
/** People keep their own work here, though it lies in a system folder. */
const WORK_FOLDERS = ['/usr/src'];

/**
 * These hold the sockets of the machine's resolvers, which a named network's commands don't see. One would answer from
 * DNS, and nscd is asked in place of /etc/hosts, so that no job's name would be found.
 */
export const RESOLVER_FOLDERS = ['/var/run/nscd', '/run/systemd/resolve', '/run/avahi-daemon'];

function outermost(paths: string[]): string[] {
  const unique = [...new Set(paths)];
  return unique.filter((path) => !unique.some((other) => other !== path && isWithin(path, other)));
}

async function realPaths(paths: string[], skippable: (code: string | undefined) => boolean): Promise<string[]> {
  const found = await Promise.all(
    paths.map((path) =>
      exactRealPath(path).catch((error) => (skippable(errorCode(error)) ? [] : Promise.reject(error))),
    ),
  );
  // Node encodes an argv as UTF-8, so any other bytes would change, and a different folder would be mounted or hidden.
  return outermost(found.flat().map((path) => requireUtf8('the folder', path, 'Rename it.')));
}

/** The `standard` profile's system folders, and those of the user's `own` folders that lie within them. */
export async function systemView(own: string[]): Promise<Omit<FileView, 'hidden'>> {
  const readOnly = await realPaths([...SYSTEM_FOLDERS, ...(process.getuid?.() === 0 ? KERNEL_CONTROLS : [])], Boolean);
  const real = await Promise.all([...WORK_FOLDERS, ...own].map((path) => realpath(path).catch(() => '/')));
  const inSystemFolder = real.filter((path) => readOnly.some((folder) => path !== folder && isWithin(path, folder)));
  const system = await Promise.all(SYSTEM_FOLDERS.map((path) => realpath(path).catch(() => path)));
  const writable = inSystemFolder.filter((path) => !system.includes(path) && !isWithin(path, '/sys'));
  return { readOnly, writable: await realPaths(writable, Boolean) };
}

/** Looked up for each command, since a folder may be made, or made again, while the server runs. */
export function existingFolders(paths: string[]): Promise<string[]> {
  return realPaths(paths, (code) => code === 'ENOENT' || code === 'ENOTDIR');
}
