// What a command sees of the machine's files.
import { realpath } from 'node:fs/promises';
import { errorCode } from '../../../protocol/errors.js';
import type { FileView } from '../drivers/types.js';
import { isWithin } from '../system/mounts.js';

export const PROGRAM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32'];
const SYSTEM_FOLDERS = [...PROGRAM_FOLDERS, '/etc', '/boot', '/sys'];
/** Root can write these without any capability. */
const KERNEL_CONTROLS = ['/proc/sys', '/proc/sysrq-trigger'];
/** People keep their own work here, though it lies in a system folder. */
const WORK_FOLDERS = ['/usr/src'];

function outermost(paths: string[]): string[] {
  const unique = [...new Set(paths)];
  return unique.filter((path) => !unique.some((other) => other !== path && isWithin(path, other)));
}

async function realPaths(paths: string[], skippable: (code: string | undefined) => boolean): Promise<string[]> {
  const found = await Promise.all(
    paths.map((path) => realpath(path).catch((error) => (skippable(errorCode(error)) ? [] : Promise.reject(error)))),
  );
  return outermost(found.flat());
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
