// The root of a strict container: built up from nothing, so that what nobody thought of is out of sight.
import { readlink, realpath } from 'node:fs/promises';
import { dirname } from 'node:path';
import { PROGRAM_FOLDERS } from '../profile/view.js';
import { isWithin } from '../system/mounts.js';
import { SH } from '../system/programs.js';
import { type Layer, layersOf } from './local/layers.js';
import type { ContainerPlan } from './types.js';

const NOBODY = '65534';
const RESOLVER = '/etc/resolv.conf';
export const RESERVED_FOLDERS = [...PROGRAM_FOLDERS, '/etc', '/proc', '/dev'];

/** All of /etc that is shown to a command which the kernel takes for the owner of /etc/shadow. */
const PUBLIC_SETTINGS = [
  ...['passwd', 'group', 'nsswitch.conf', 'hosts', 'services', 'protocols', 'os-release', 'localtime'],
  ...[
    'ld.so.cache',
    'alternatives',
    'terminfo',
    'fonts',
    'ssl/certs',
    'ssl/openssl.cnf',
    'pki/tls/certs',
    'pki/ca-trust',
  ],
].map((name) => `/etc/${name}`);

/** Such a command also owns /dev/null, and could change its mode for the whole machine on any writable mount. */
const SEAL_DEVICES = `mount -n --rbind /dev /dev && mount -n -o remount,bind,ro /dev && exec </dev/null || exit
[ ! /proc/self/fd/5 -ef /dev/null ] || exec 5</dev/null
exec "$@"`;

interface StrictRoot {
  /** Comes before bwrap. */
  prefix: string[];
  options: string[];
  layers: Layer[];
}

export async function openStrictRoot(): Promise<(plan: ContainerPlan, privileged: boolean) => StrictRoot> {
  const programs = await Promise.all(
    PROGRAM_FOLDERS.map((path) =>
      readlink(path).then(
        (target) => ['--symlink', target, path],
        () => ['--ro-bind-try', path, path],
      ),
    ),
  );
  // It is often a link to somewhere out of sight.
  const realResolver = await realpath(RESOLVER).catch(() => RESOLVER);
  return (plan, privileged) => {
    // Root's command gets another uid in a user namespace, so that it can still write to root's working folder.
    const maskedRoot = process.getuid?.() === 0 && plan.user === undefined;
    const all = layersOf(plan);
    const shown = [...RESERVED_FOLDERS, ...all.filter(({ access }) => access !== 'hidden').map(({ target }) => target)];
    const layers = all.filter(({ target }) => shown.some((folder) => isWithin(target, folder)));
    const resolver = plan.network === 'host' ? [maskedRoot ? RESOLVER : realResolver] : [];
    const settings = [...(maskedRoot ? PUBLIC_SETTINGS : ['/etc']), ...resolver];
    const scratch = (path: string): string[] => [
      ...(plan.user === undefined ? [] : ['--perms', '1777']),
      '--tmpfs',
      path,
    ];
    const ownNamespace = ['unshare', ...(privileged ? [] : ['--map-root-user']), '--mount', '--propagation=slave'];
    return {
      prefix: maskedRoot ? [...ownNamespace, SH, '-c', SEAL_DEVICES, 'sh'] : [],
      options: [
        ...(maskedRoot ? ['--unshare-user', '--uid', NOBODY, '--gid', NOBODY] : []),
        ...programs.flat(),
        ...settings.flatMap((path) => ['--ro-bind-try', path, path]),

        ...['--proc', '/proc', '--dev', '/dev', ...scratch('/dev/shm'), ...scratch('/tmp')],
        // bubblewrap may make the folders above a mount point for their owner alone.
        ...(plan.user === undefined ? [] : layers.flatMap(({ target }) => ['--dir', dirname(target)])),
      ],
      layers,
    };
  };
}
