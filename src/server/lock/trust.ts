import type { Stats } from 'node:fs';
import { ignore } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { onShare } from '../../protocol/share/calls.js';
import { closeHandle, SETGID, type Folder } from '../../protocol/share/folder.js';
import { MODES, newId } from '../../protocol/share/layout.js';
import type { ServerFile } from '../../protocol/share/server-files.js';

export type Trust = ServerFile['trust'];
export const PRIVATE = 0o700;

const WAYS_ON =
  'Authorize a key for each client: fake-cmd-server DIR authorize KEY --name NAME --role admin\n' +
  'Or start the server with --trust-folder, which admits whoever can write to the folder.';

export function trustOf(needsKeys: boolean, trustFolder: boolean): Trust {
  return needsKeys ? 'keys' : trustFolder ? 'folder' : 'owner';
}

/** Lets in the classes of user that may write to the shared folder, and not those that may only read it. */
function modeForWriters(shareMode: number): number {
  return PRIVATE | (shareMode & 0o020 ? 0o050 : 0) | (shareMode & 0o002 ? 0o005 : 0);
}

/**
 * Refuses a folder that another user owns, who could change its mode or swap its files. With `owner` trust its mode is
 * the only guard, so a share that ignores chmod is refused too. Changes nothing: another server may be using it.
 */
export async function checkOwnerAndModes(root: Folder, trust: Trust, wayOn = WAYS_ON): Promise<void> {
  if (trust === 'folder') return;
  if (!root.filesystem.canStat) return trust === 'keys' ? undefined : Promise.reject(withoutModes(root.path, wayOn));
  const owner = (await root.stat()).uid;
  const probe = await probeModes(root).catch((error: unknown) => {
    throw owner === process.getuid?.() ? error : foreignOwner(root.path, owner);
  });
  if (probe && probe.uid !== owner) throw foreignOwner(root.path, owner);
  if (!probe && trust === 'owner') throw withoutModes(root.path, wayOn);
}

export function withoutModes(path: string, wayOn = WAYS_ON): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `modes mean nothing on the share of ${path}, so it can't be kept private\n${wayOn}`,
  );
}

/** Sets the mode of `.fake-cmd`, which decides who can reach the server at all. */
export async function setRootMode(share: Folder, root: Folder, trust: Trust): Promise<void> {
  if (trust === 'owner') return root.chmod(PRIVATE);
  if (trust === 'keys' || !root.filesystem.canStat) return root.chmod(MODES.folder).catch(ignore);
  const { mode, gid } = await share.stat();
  const sameGroup = (await root.stat()).gid === gid || (await root.chgrp(gid).then(() => true, ignore));
  // If chgrp failed, group bits would admit our own group, which may have no right to write to the shared folder.
  await root.chmod(modeForWriters(sameGroup || mode & 0o002 ? mode : mode & ~0o020)).catch(ignore);
}

/** In a setgid folder, gives its group and that bit to those of the server's that lack them, as 0.2.0 left them. */
export async function inheritGroup(share: Folder, folders: Folder[]): Promise<void> {
  const { mode, gid } = await share.stat();
  for (const folder of mode & SETGID ? folders : []) {
    const own = await folder.stat();
    if (own.gid === gid && own.mode & SETGID) continue;
    await folder
      .chgrp(gid)
      .then(() => folder.chmod((own.mode & 0o7777) | SETGID))
      .catch(ignore);
  }
}

/** Stats a new file, to learn our uid on the share (root squash changes it). Undefined if the share ignores chmod. */
async function probeModes(root: Folder): Promise<Stats | undefined> {
  const name = `.probe-${newId()}`;
  const file = await root.createFile(name, 0o600);
  try {
    let stats: Stats | undefined;
    for (const mode of [0o640, 0o600]) {
      stats = await onShare(() => file.chmod(mode).then(() => file.stat(), ignore));
      if (!stats || (stats.mode & 0o777) !== mode) return undefined;
    }
    return stats;
  } finally {
    await closeHandle(file);
    await root.remove(name);
  }
}

function foreignOwner(path: string, uid: number): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `${path} belongs to another user (uid ${uid})\nUse a folder of your own, or have its owner remove it.`,
  );
}
