import { statfs } from 'node:fs/promises';
import { errorCode } from '../errors.js';
import { onShare } from './calls.js';

const LOCAL: Record<number, string> = {
  0xef53: 'ext4',
  0x58465342: 'xfs',
  0x9123683e: 'btrfs',
  0x01021994: 'tmpfs',
  0x2fc12fc1: 'zfs',
  0x794c7630: 'overlay',
  0xf2f52010: 'f2fs',
};
const REMOTE: Record<number, string> = {
  0x6969: 'nfs',
  0xff534d42: 'smb',
  0xfe534d42: 'smb',
  0x65735546: 'fuse',
  0x0bd00bd0: 'lustre',
  0x47504653: 'gpfs',
  0x00c36400: 'ceph',
  0x19830326: 'beegfs',
  0x01021997: '9p',
};

export interface Filesystem {
  name: string;
  /** One page cache serves every reader and writer, so nothing needs flushing and there are change events. */
  local: boolean;
}

/** A filesystem that isn't known to be local is treated as remote, which is slower and always right. */
export async function filesystemOf(path: string): Promise<Filesystem> {
  const type = Number((await onShare(() => statfs(path, { bigint: true }))).type & 0xffffffffn);
  const local = process.platform === 'linux' ? LOCAL[type] : undefined;
  return { name: local ?? REMOTE[type] ?? `type 0x${type.toString(16)}`, local: local !== undefined };
}

export function isGone(error: unknown): boolean {
  return ['ENOENT', 'ESTALE'].includes(errorCode(error) ?? '');
}

export function isFull(error: unknown): boolean {
  // Node 20 has no name for EDQUOT.
  return (
    ['ENOSPC', 'EDQUOT', 'Unknown system error -122'].includes(errorCode(error) ?? '') ||
    (error instanceof Error && 'errno' in error && error.errno === -122)
  );
}

const OUTAGE = [
  'EIO',
  'ETIMEDOUT',
  'EHOSTDOWN',
  'EHOSTUNREACH',
  'ENETUNREACH',
  'ENOTCONN',
  'ECONNRESET',
  'ECONNABORTED',
  'EAGAIN',
  'EINTR',
];

/** Whether the same call may work later: the share is full, or a soft mount gave up during an outage. */
export function isPassing(error: unknown): boolean {
  return isFull(error) || OUTAGE.includes(errorCode(error) ?? '');
}
