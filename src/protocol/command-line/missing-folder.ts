import { lstat } from 'node:fs/promises';
import { FakeCmdError, errorCode } from '../errors.js';

/** Refuses a command's name in the place of DIR, unless there really is something of that name. */
export async function refuseCommandAsFolder(program: string, dir: string, commands: string[]): Promise<void> {
  if (!commands.includes(dir) || errorCode(await lstat(dir).catch((error: unknown) => error)) !== 'ENOENT') return;
  throw new FakeCmdError('usage', `name the shared folder first: ${program} DIR ${dir}\nSee ${program} --help.`);
}
