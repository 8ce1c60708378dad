import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { isAbsolute, join } from 'node:path';
import { ignore } from '../../../common/async.js';
import { exactVariable } from '../../../common/exact-system.js';
import { stateFolder } from '../../../common/local-folders.js';
import { IS_LINUX, IS_WINDOWS } from '../../../common/platform.js';

/** A socket's path may have 107 bytes on Linux and 103 on macOS, and ssh first makes it under a name that is 17 longer. */
const LONGEST_PATH = (IS_LINUX ? 107 : 103) - 17;

/** ssh exits if it can't make the socket, as on SMB or AFS. */
async function canHoldSocket(path: string): Promise<boolean> {
  if (Buffer.byteLength(path) > LONGEST_PATH) return false;
  const server = createServer().listen(`${path}.${process.pid}`);
  const listens = await once(server, 'listening').then(() => true, ignore);
  await new Promise((resolve) => server.close(resolve));
  return listens ?? false;
}

/** The name depends on the settings, so that a changed block does not go on using the old one's connection. */
export async function findControlPath(settings: string[]): Promise<string | undefined> {
  if (IS_WINDOWS) return undefined;
  const name = `ssh-${createHash('sha256').update(JSON.stringify(settings)).digest('hex').slice(0, 10)}`;
  const runtime = exactVariable('XDG_RUNTIME_DIR') ?? '';
  for (const path of [join(stateFolder(), name), join(runtime, `fake-cmd-${name}`)])
    if (isAbsolute(path) && (await canHoldSocket(path))) return path;
  return undefined;
}
