import { statfs } from 'node:fs/promises';
import { errorCode } from '../../common/errors.js';
import { IS_LINUX, IS_WINDOWS, QUOTA_ERRNO } from '../../common/platform.js';
import { onShare, PAGE } from './calls.js';
import { sleep } from '../../common/async.js';
import { mountOf, type Mount } from './mount-table.js';
import { ReadMethod, type ReadMethodName } from './read-method.js';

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

/** Types in the mount table that go by another name here. */
const ALIASES: Record<string, string> = {
  ext2: 'ext4',
  ext3: 'ext4',
  devtmpfs: 'tmpfs',
  rootfs: 'tmpfs',
  nfs4: 'nfs',
  cifs: 'smb',
  smb3: 'smb',
};
/** What the share tests show to work. Any other type begins with `checked`. */
const FIRST_METHODS: Record<string, ReadMethodName> = {
  nfs: 'direct',
  smb: 'direct',
  'fuse.sshfs': 'direct',
  // An open file shows nearly every write at once, which would earn `direct`, but now and then hides one for good.
  'fuse.moosefs': 'reopening',
};

/** GlusterFS keeps a copy of any file of up to 64 KiB for a second, and reads from it even with O_DIRECT. */
const LEAST_POLLED_SIZES: Record<string, number> = { 'fuse.glusterfs': 64 * 1024 + PAGE };

/** FUSE programs that fetch and store whole files. */
const OBJECT_STORE =
  /^fuse\.(rclone|s3fs|gcsfuse|mountpoint-s3|blobfuse2?|goofys|geesefs|tigrisfs|ossfs2?|cosfs|obsfs|riofs|yas3fs|onedriver|google-drive-ocamlfuse|gdfuse|dbxfs|davfs2?)$/;

/** What makes each of these drop a listing, which it would keep for 20 s to 15 minutes. */
const LISTING_REFRESHES: Record<string, Filesystem['listingRefresh']> = {
  'fuse.rclone': 'rename',
  'fuse.s3fs': 'touch',
  'fuse.sshfs': 'touch',
};

export interface Filesystem {
  /** Such as `ext4`, `nfs`, `smb` or `fuse.sshfs`. */
  name: string;
  /** One page cache serves every reader and writer, so nothing needs flushing and there are change events. */
  local: boolean;
  /**
   * A new file may be one hole. Elsewhere it gets a first block before anyone reads it: MooseFS holds a read for 10 s
   * if it meets the write that allocates one.
   */
  holesAreSafe: boolean;
  /** Writes are followed by fdatasync, in place of O_DSYNC, which BeeGFS and perhaps others on Linux ignore. */
  needsSyncCall: boolean;
  /** A call can hang if it meets another host's write. file-lock.ts keeps them apart. */
  needsFileLocks: boolean;
  /** A file that is polled is made at least this long, or a cache would hide writes to it. Mostly 0. */
  leastPolledSize: number;
  /** It uploads a file whole, once that is closed. */
  isObjectStore: boolean;
  /** See listing-cache.ts. Undefined where a listing is fresh, or soon becomes so. */
  listingRefresh: 'rename' | 'touch' | undefined;
  /** False for s3fs, which with a libfuse 3.18 that was built without statx never answers Node's `stat`. */
  canStat: boolean;
  mount: Mount | undefined;
  readMethod: ReadMethod;
}

function nameOf({ type, source }: Mount): string {
  if (type !== 'fuse') return ALIASES[type] ?? type;
  // A FUSE program that sets no subtype gives its name as the source, alone or before a `#`.
  const program = /^([a-z][\w-]*)(#|$)/i.exec(source)?.[1];
  return program ? `fuse.${program === 'mfs' ? 'moosefs' : program}` : type;
}

/**
 * `magic` is the type that statfs gives. A filesystem that isn't known to be local is treated as remote, which is
 * slower and always right. The mount table must agree, since 9p passes on the magic number of its host's disk.
 */
export function classify(mount: Mount | undefined, magic: number | undefined): Filesystem {
  const disk = IS_LINUX && magic !== undefined ? LOCAL[magic] : undefined;
  const local = disk !== undefined && (!mount || isDiskName(nameOf(mount)));
  const byMagic = disk ?? REMOTE[magic ?? 0] ?? `type 0x${magic?.toString(16)}`;
  const name = mount && !local && !isDiskName(nameOf(mount)) ? nameOf(mount) : byMagic;
  const readMethod = new ReadMethod(local ? 'cached' : (FIRST_METHODS[name] ?? 'checked'));
  const isWellKnown = local || FIRST_METHODS[name] === 'direct';
  const leastPolledSize = LEAST_POLLED_SIZES[name] ?? 0;
  return {
    name,
    local,
    holesAreSafe: isWellKnown,
    needsSyncCall: IS_LINUX && !isWellKnown,
    needsFileLocks: name === 'fuse.moosefs',
    leastPolledSize,
    // davfs2 gives no name, only the URL that it mounts.
    isObjectStore: OBJECT_STORE.test(name) || (name === 'fuse' && /^https?:/.test(mount?.source ?? '')),
    listingRefresh: LISTING_REFRESHES[name],
    canStat: name !== 'fuse.s3fs',
    mount,
    readMethod,
  };
}

export function isDiskName(name: string): boolean {
  return Object.values(LOCAL).includes(name);
}

/** What a process has learnt about a mount outlasts the folders that it opens there. */
const known = new Map<string, Filesystem>();

/** `path` is a real path. */
export async function filesystemOf(path: string): Promise<Filesystem> {
  let mount = mountOf(path);
  let magic: number | undefined;
  // statfs costs a round trip, and can't make a remote mount local.
  if (!mount || mount.type === 'autofs' || isDiskName(nameOf(mount))) {
    magic = Number((await onShare(() => statfs(path, { bigint: true }))).type & 0xffffffffn);
    if (mount?.type === 'autofs') mount = mountOf(path);
  }
  const key = JSON.stringify([mount, magic]);
  const filesystem = known.get(key) ?? classify(mount, magic);
  known.set(key, filesystem);
  return filesystem;
}

export function isGone(error: unknown): boolean {
  return ['ENOENT', 'ESTALE'].includes(errorCode(error) ?? '');
}

export function isFull(error: unknown): boolean {
  // Node 20 has no name for EDQUOT.
  return (
    ['ENOSPC', 'EDQUOT', `Unknown system error ${QUOTA_ERRNO}`].includes(errorCode(error) ?? '') ||
    (error instanceof Error && 'errno' in error && error.errno === QUOTA_ERRNO)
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
  // libuv has no name for most of the errors with which Windows reports a lost share.
  ...(IS_WINDOWS ? ['UNKNOWN'] : []),
];

/** Whether the same call may work later: the share is full, or a soft mount gave up during an outage. */
export function isTransient(error: unknown): boolean {
  return isFull(error) || OUTAGE.includes(errorCode(error) ?? '');
}

const RETRY_MS = 250;

export interface RetryOptions {
  /** Gives up trying. */
  signal?: AbortSignal;
  /** Told of each failure that will be tried again. */
  onTrouble?(error: unknown): void;
}

/** Tries until the share has room or is back. Any other failure is thrown. */
export async function retryTransient<T>(attempt: () => Promise<T>, { signal, onTrouble }: RetryOptions): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!isTransient(error) || signal?.aborted) throw error;
      onTrouble?.(error);
      await sleep(RETRY_MS, signal);
    }
  }
}
