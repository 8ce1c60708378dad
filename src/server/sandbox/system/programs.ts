import { access, constants, stat } from 'node:fs/promises';
import { isAbsolute, join, resolve } from 'node:path';
import { FakeCmdError } from '../../../protocol/errors.js';

export const SH = '/bin/sh';
export const SYSTEM_PATH = '/usr/bin:/bin:/usr/sbin:/sbin';

/** All that a helper outside a container gets: nothing of a command's, and messages that we can read. */
export const HELPER_OPTIONS = { cwd: '/', env: { PATH: SYSTEM_PATH }, detached: true } as const;

async function isProgram(path: string): Promise<boolean> {
  try {
    await access(path, constants.X_OK);
    return (await stat(path)).isFile();
  } catch {
    return false;
  }
}

/** Looks on the server's own PATH, never a command's, and then in the system's folders. */
export async function findProgram(name: string): Promise<string | undefined> {
  for (const folder of `${process.env['PATH'] ?? ''}:${SYSTEM_PATH}`.split(':').filter(isAbsolute)) {
    if (await isProgram(join(folder, name))) return join(folder, name);
  }
  return undefined;
}

/** The path of a program that comes with the package `from`, or of the one that `variable` names in its place. */
export async function requireProgram(name: string, from: string, variable?: string): Promise<string> {
  const named = variable && process.env[variable];
  const path = named && named.includes('/') ? resolve(named) : await findProgram(named || name);
  if (path && (await isProgram(path))) return path;
  const cause = named
    ? `${variable} is ${named}, which is not a program`
    : `${name} is not installed (package ${from})`;
  throw new FakeCmdError('refused', cause);
}
