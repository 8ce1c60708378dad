// For both doctors: measures a folder as its transport uses it, and names what would make it quicker.
import { randomBytes } from 'node:crypto';
import { ignore } from '../../common/async.js';
import type { Folder } from '../share/folder.js';
import { newId } from '../share/layout.js';
import { describeSpeed, measureShare, whyNoWritesInPlace, type ShareSpeed } from '../share/probe.js';
import type { WholeFiles } from '../share/whole-files.js';
import { describeRefusedRemoval } from './inbox.js';
import { LARGEST_PAYLOAD } from './segment.js';
import { makeBlank } from './store.js';

export interface Measured {
  speed: ShareSpeed;
  description: string;
  advice?: string;
}

/** Whether a client on another machine would use this folder by whole files. */
export async function needsWholeFiles(share: Folder, wholeFiles: WholeFiles | undefined): Promise<boolean> {
  return wholeFiles !== undefined || (await whyNoWritesInPlace(share)) !== undefined;
}

export async function measureFolder(share: Folder, byFiles: boolean): Promise<Measured> {
  if (byFiles) return measureFiles(share);
  const speed = await measureShare(share);
  return { speed, description: describeSpeed(speed) };
}

/** What a small file and a full segment take to write and read back, on this machine alone. */
async function measureFiles(share: Folder): Promise<Measured> {
  let advice: string | undefined;
  async function time(bytes: number): Promise<{ writeMs: number; readMs: number }> {
    const [name, data, began] = [`.fake-cmd-probe-${newId()}`, randomBytes(bytes), performance.now()];
    try {
      await share.overwrite(name, [data], 0o600);
      const written = performance.now();
      await share.readFile(name, bytes);
      return { writeMs: written - began, readMs: performance.now() - written };
    } finally {
      await share.remove(name).catch((error: unknown) => (advice = describeRefusedRemoval(error)));
    }
  }
  const [small, large] = [await time(100), await time(LARGEST_PAYLOAD)];
  const speed = {
    roundTripMs: Number((small.writeMs + small.readMs).toFixed(2)),
    writeBytesPerSecond: Math.round((1000 * LARGEST_PAYLOAD) / large.writeMs),
    readBytesPerSecond: Math.round((1000 * LARGEST_PAYLOAD) / large.readMs),
  };
  return { speed, description: describeSpeed(speed, 'a small file'), advice };
}

/** The setting that would shorten a trip through this folder, where one is known. */
export async function quickerBy(share: Folder, { kind, description }: WholeFiles): Promise<string | undefined> {
  if (description.endsWith('Syncthing synchronises'))
    return "By default Syncthing waits 10 s after a change. If you have not yet, set the folder's fsWatcherDelayS to 0.1 on both machines.";
  if (kind === 'synchronised')
    return 'A trip takes as long as that program waits after a change, so shorten that if it lets you.';
  if (share.filesystem.name !== 'fuse.rclone') return undefined;
  const name = `.fake-cmd-probe-${newId()}`;
  const hasCache = await makeBlank(share, name, 1, 0o600).finally(() => share.remove(name).catch(ignore));
  return hasCache
    ? 'With its cache, rclone by default uploads a file 5 s after it is closed. Mount without --vfs-cache-mode, or with --vfs-write-back 0s.'
    : undefined;
}
