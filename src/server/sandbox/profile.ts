// The `standard` profile: what a command sees of the machine's files, and what may not be asked of it.
import { realpath } from 'node:fs/promises';
import { errorCode, FakeCmdError } from '../../protocol/errors.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import type { FileView } from './drivers/types.js';
import { isWithin } from './system/mounts.js';
import type { SandboxSettings } from './types.js';

const SYSTEM_FOLDERS = ['/usr', '/etc', '/boot', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32', '/sys'];
/** Root can write these without any capability. */
const KERNEL_CONTROLS = ['/proc/sys', '/proc/sysrq-trigger'];
/** People keep their own work here, though it lies in a system folder. */
const WORK_FOLDERS = ['/usr/src'];

async function realPaths(paths: string[], skippable: (code: string | undefined) => boolean): Promise<string[]> {
  const found = await Promise.all(
    paths.map((path) => realpath(path).catch((error) => (skippable(errorCode(error)) ? [] : Promise.reject(error)))),
  );
  const unique = [...new Set(found.flat())];
  return unique.filter((path) => !unique.some((other) => other !== path && isWithin(path, other)));
}

/** The part of the view that stays the same for as long as the server runs. */
export async function systemView({ startFolder, environment }: SandboxSettings): Promise<Omit<FileView, 'hidden'>> {
  const readOnly = await realPaths([...SYSTEM_FOLDERS, ...(process.getuid?.() === 0 ? KERNEL_CONTROLS : [])], Boolean);
  const own = await Promise.all(
    [...WORK_FOLDERS, startFolder, environment['HOME'] ?? '/'].map((path) => realpath(path).catch(() => '/')),
  );
  const inSystemFolder = own.filter((path) => readOnly.some((folder) => path !== folder && isWithin(path, folder)));
  const system = await Promise.all(SYSTEM_FOLDERS.map((path) => realpath(path).catch(() => path)));
  const writable = inSystemFolder.filter((path) => !system.includes(path) && !isWithin(path, '/sys'));
  return { readOnly, writable: await realPaths(writable, Boolean) };
}

/** Looked up for each command, since a folder may be made, or made again, while the server runs. */
export function hiddenFolders({ hidden }: SandboxSettings): Promise<string[]> {
  return realPaths(hidden, (code) => code === 'ENOENT' || code === 'ENOTDIR');
}

export function refuseOtherIsolation(spec: JobSpec): void {
  const unavailable = [
    spec.profile !== undefined && spec.profile !== 'standard' && `--profile ${JSON.stringify(spec.profile)}`,
    spec.image !== undefined && '--image',
    Boolean(spec.volumes?.length) && '--volume',
    spec.gpus !== undefined && '--gpus',
    spec.network === 'none' && '--network none',
  ].find(Boolean);
  if (!unavailable) return;
  throw new FakeCmdError(
    'refused',
    `this server can't give ${unavailable}\n` +
      "It has only the standard profile, with the files, network and GPUs of the server's user.",
  );
}
