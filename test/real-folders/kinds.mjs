import { join } from 'node:path';

/** Where `install` puts the programs. */
export const PROGRAMS = join(process.env.TMPDIR ?? '/var/tmp', 'fake-cmd-whole-files');
export const TWO_SIDES = new URL('two-sides.mjs', import.meta.url).pathname;

const CACHE = ['--vfs-cache-mode', 'writes'];

/** Each has its program's defaults, but for what is named. */
export const KINDS = {
  'rclone-s3': { store: 's3', mount: 'rclone' },
  'rclone-webdav': { store: 'webdav', mount: 'rclone' },
  s3fs: { store: 's3', mount: 's3fs' },
  'rclone-s3-cache': { store: 's3', mount: 'rclone', options: CACHE },
  'rclone-webdav-cache': { store: 'webdav', mount: 'rclone', options: CACHE },
  'rclone-s3-quick-cache': { store: 's3', mount: 'rclone', options: [...CACHE, '--vfs-write-back', '0s'] },
  syncthing: { delaySeconds: 10 },
  'syncthing-quick': { delaySeconds: 0.1 },
};
