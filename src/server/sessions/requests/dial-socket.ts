// Connects to a Unix socket on a client's behalf. The socket must lie in a folder that the client's containers have, and
// a command in one must find that very file there, and be allowed to write to it.
import { once } from 'node:events';
import type { BigIntStats } from 'node:fs';
import { type FileHandle, lstat, open, readlink } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { join, relative } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import type { Command } from '../../../protocol/messages/spec.js';
import type { Grant } from '../../access/grant.js';
import { mountsOf, type PlannedMount, WORKSPACE } from '../../sandbox/profile/container-plan.js';
import { isWithin } from '../../sandbox/system/mounts.js';
import type { Placement, Sandbox } from '../../sandbox/types.js';
import { capture } from '../../shell/capture.js';

/** Linux's flag for a descriptor that only names a file. Node has no constant for it. */
const O_PATH = 0o10000000;

const LOOK = `[ -S "$1" ] && [ -w "$1" ] && stat -L -c %d:%i "$1"`;

export const lookAtSocket = (path: string): Command => ({ kind: 'argv', argv: ['/bin/sh', '-c', LOOK, 'sh', path] });

/** What the container has of the machine's folders. */
function mountsIn({ inImage, plan }: Placement): PlannedMount[] {
  const workspace: PlannedMount = { source: plan.workFolder, target: WORKSPACE, access: 'write' };
  return [...(inImage ? [workspace] : []), ...mountsOf(plan)];
}

/** The innermost mount that holds a path, on one of its sides. */
function holderOf(path: string, mounts: PlannedMount[], side: 'source' | 'target'): PlannedMount | undefined {
  return mounts
    .filter((mount) => isWithin(path, mount[side]))
    .sort((a, b) => a[side].length - b[side].length)
    .at(-1);
}

const identityOf = ({ dev, ino }: BigIntStats): string => `${dev}:${ino}`;

/** Judged by where the file really is. The look from within can't settle this, since a volume could replace its `stat`. */
async function isShown(file: FileHandle, identity: string, placement: Placement): Promise<boolean> {
  const real = await readlink(`/proc/self/fd/${file.fd}`);
  // Through /proc, a path can lead into another container, where it has a name that means nothing here.
  if ((await lstat(real, { bigint: true }).then(identityOf, ignore)) !== identity) return false;
  const holder = holderOf(real, mountsIn(placement), 'source');
  return holder ? holder.access !== 'hidden' : placement.profile.base !== 'strict' && !placement.inImage;
}

/** The program that listens can ask who has connected, and would be told root. */
function refuseAsRoot({ profile, plan }: Placement): void {
  if (process.getuid?.() === 0 && (profile.base === 'strict' || plan.user !== undefined))
    throw new FakeCmdError(
      'refused',
      'a server that runs as root forwards no Unix socket for commands that run as another user\nHave the program listen on a port.',
    );
}

/** `grant` is for the command `lookAtSocket(path)`. The socket has read nothing yet. */
export async function dialSocket(sandbox: Sandbox, grant: Grant, path: string): Promise<Socket> {
  const placement = await sandbox.place(grant.spec, grant.confinement);
  refuseAsRoot(placement);
  const mount = holderOf(path, mountsIn(placement), 'target');
  const file = await open(mount ? join(mount.source, relative(mount.target, path)) : path, O_PATH).catch(ignore);
  try {
    const { stdout } = await capture(sandbox, grant);
    const identity = file && identityOf(await file.stat({ bigint: true }));
    // The answer is the same for a socket that is out of sight and for none, so that it reveals nothing.
    if (!file || stdout.trim() !== identity || !(await isShown(file, identity, placement)))
      throw new FakeCmdError(
        'failed',
        `there is no socket ${path} that a command of the profile ${placement.profile.name} can use\nStart the program that makes it, or check the path and its permissions.`,
      );
    const socket = connect({ path: `/proc/self/fd/${file.fd}`, allowHalfOpen: true }).pause();
    if (await once(socket, 'connect').then(() => true, ignore)) return socket;
    throw new FakeCmdError('failed', `nothing is listening on the socket ${path}`);
  } finally {
    await file?.close();
  }
}
