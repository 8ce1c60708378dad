// Connects to a Unix socket on a client's behalf. A command of that client's looks at the socket first, from within its
// container, and the server connects only to the very file that this command was allowed to write to.
import { once } from 'node:events';
import { type FileHandle, open } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { join, relative } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import type { Command } from '../../../protocol/messages/spec.js';
import type { Grant } from '../../access/grant.js';
import { WORKSPACE } from '../../sandbox/profile/container-plan.js';
import { isWithin } from '../../sandbox/system/mounts.js';
import type { Placement, Sandbox } from '../../sandbox/types.js';
import { capture } from '../../shell/capture.js';

/** Linux's flag for a descriptor that only names a file. Node has no constant for it. */
const O_PATH = 0o10000000;

const LOOK = `[ -S "$1" ] && [ -w "$1" ] && stat -L -c %d:%i "$1" && id -u`;

export const lookAtSocket = (path: string): Command => ({ kind: 'argv', argv: ['/bin/sh', '-c', LOOK, 'sh', path] });

/** Where the machine has what a container has at `path`. */
function onMachine(path: string, { inImage, plan }: Placement): string {
  const mounts = [...plan.volumes, ...(inImage ? [{ source: plan.workFolder, target: WORKSPACE }] : [])];
  const [mount] = mounts
    .filter(({ target }) => isWithin(path, target))
    .sort((a, b) => b.target.length - a.target.length);
  return mount ? join(mount.source, relative(mount.target, path)) : path;
}

async function requireReach(
  sandbox: Sandbox,
  grant: Grant,
  file: FileHandle | undefined,
  where: string,
): Promise<void> {
  const [{ stdout, status }, own] = await Promise.all([capture(sandbox, grant), file?.stat({ bigint: true })]);
  const [identity, uid] = stdout.split('\n');
  // The answer is the same for a socket that is out of sight and for none, so that it reveals nothing.
  if (status !== 0 || !own || identity !== `${own.dev}:${own.ino}`)
    throw new FakeCmdError(
      'failed',
      `there is no socket ${where}\nStart the program that makes it, or check the path and its permissions.`,
    );
  // The program that listens can ask who has connected, and would be told root.
  if (process.getuid?.() === 0 && uid !== '0')
    throw new FakeCmdError(
      'refused',
      'a server that runs as root forwards no Unix socket for commands that run as another user\nHave the program listen on a port.',
    );
}

/** `grant` is for the command `lookAtSocket(path)`. The socket has read nothing yet. */
export async function dialSocket(sandbox: Sandbox, grant: Grant, path: string): Promise<Socket> {
  const placement = await sandbox.place(grant.spec, grant.confinement);
  const file = await open(onMachine(path, placement), O_PATH).catch(ignore);
  try {
    await requireReach(sandbox, grant, file, `${path} that a command of the profile ${placement.profile.name} can use`);
    const socket = connect({ path: `/proc/self/fd/${file?.fd}`, allowHalfOpen: true }).pause();
    if (await once(socket, 'connect').then(() => true, ignore)) return socket;
    throw new FakeCmdError('failed', `nothing is listening on the socket ${path}`);
  } finally {
    await file?.close();
  }
}
