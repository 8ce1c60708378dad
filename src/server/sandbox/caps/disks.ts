import type { LimitName } from '../../../protocol/job/limits.js';
import { listKernelFolder, readKernelFile, readNumbers } from '../system/kernel-files.js';
import { isWithin, readMounts } from '../system/mounts.js';
import { ownCgroup } from './hierarchy.js';

export const DISK_LIMITS: LimitName[] = ['readBps', 'writeBps', 'readIops', 'writeIops'];

/** Version 1 charges what the kernel writes back from the file cache to nobody, whoever set the limit. */
export function missesBufferedWrites(limit: LimitName): boolean {
  return (limit === 'writeBps' || limit === 'writeIops') && ownCgroup('blkio') !== undefined;
}

/** The `major:minor` of each whole disk that holds something. The kernel throttles no partition. */
export function disks(): string[] {
  return listKernelFolder('/sys/block')
    .filter((name) => !name.startsWith('zram') && readNumbers(`/sys/block/${name}/size`)[0])
    .map((name) => readKernelFile(`/sys/block/${name}/dev`).trim())
    .filter(Boolean);
}

/** The type of the folder's filesystem, if that has no disk of this machine to throttle. Does not touch the folder. */
export function disklessFilesystem(folder: string): string | undefined {
  const holders = readMounts().filter(({ point }) => isWithin(folder, point));
  const type = holders.sort((a, b) => a.point.length - b.point.length).at(-1)?.type;
  const onDisk = readKernelFile('/proc/filesystems').split('\n').includes(`\t${type}`);
  return onDisk && type !== 'fuseblk' ? undefined : type;
}
