// A container from util-linux alone: `unshare` makes the namespaces, `mount` the view, and `setpriv` drops privileges.
import { shellWord } from '../../../protocol/job/spec.js';
import { isWithin, type Mount, readMounts } from '../system/mounts.js';
import { isPrivileged } from '../system/processes.js';
import { requireProgram, SH } from '../system/programs.js';
import { localDriver } from './local/driver.js';
import type { FileView, OpenDriver } from './types.js';

const NAMESPACES = ['--pid', '--ipc', '--uts', '--mount', '--propagation=slave', '--mount-proc', '--kill-child'];
const NO_PRIVILEGES = ['--no-new-privs', '--inh-caps=-all', '--ambient-caps=-all'];

/** The arguments of each call of `mount`. */
function mountCalls(files: FileView, mounts: Mount[]): string[][] {
  const visible = new Map(mounts.map((mount) => [mount.point, mount]));
  // A writable folder becomes a mount of its own first, and so keeps its flags when its parent is made read-only.
  const binds = [...files.writable, ...files.readOnly].filter((path) => !visible.has(path));
  const isReadOnlyWithin = (point: string, folder: string): boolean =>
    files.readOnly.some((path) => isWithin(point, path) && isWithin(path, folder));
  const beneath = [...visible.keys()].filter(
    (point) =>
      files.readOnly.some((folder) => isWithin(point, folder)) &&
      !files.writable.some((folder) => isWithin(point, folder) && !isReadOnlyWithin(point, folder)) &&
      // The container's /proc is new, and has none of the machine's mounts.
      !isWithin(point, '/proc'),
  );
  const remounts = [...new Set([...files.readOnly, ...beneath])].flatMap((path) => {
    const holder = [...visible.values()]
      .filter(({ point }) => isWithin(path, point))
      .sort((a, b) => b.point.length - a.point.length)[0];
    if (holder?.flags.includes('ro')) return [];
    // In a user namespace a remount must repeat the flags that the mount has.
    const kept = holder?.flags.filter((flag) => /^(nosuid|nodev|noexec|\w+atime)$/.test(flag)) ?? [];
    return [['-o', ['remount', 'bind', 'ro', ...kept].join(), 'none', path]];
  });
  return [
    ...binds.map((path) => ['--rbind', path, path]),
    ...remounts,
    ...files.hidden.map((path) => ['-t', 'tmpfs', '-o', 'ro,mode=755', 'tmpfs', path]),
  ];
}

export const openUnshare: OpenDriver = async (tools) => {
  const program = (name: string): Promise<string> => requireProgram(name, 'util-linux');
  const [unshare, mount, setpriv] = await Promise.all([program('unshare'), program('mount'), program('setpriv')]);
  const privileged = isPrivileged();
  // `mount` wants to be root, so an ordinary user is root in one user namespace and itself again in a second.
  const becomeRoot = privileged ? [] : ['--map-root-user'];
  const becomeUser = privileged
    ? []
    : [unshare, `--map-user=${process.getuid?.()}`, `--map-group=${process.getgid?.()}`, '--keep-caps'];
  return localDriver(tools, 'unshare', {
    refusal({ profile, user }) {
      if (profile.base === 'strict') return "can't load the seccomp filter of a strict profile";
      return user !== undefined && !privileged ? "can't change the user without CAP_SYS_ADMIN" : undefined;
    },
    argv({ files, network, user }) {
      const calls = mountCalls(files, readMounts()).map((call) => [mount, '-n', '-c', '-i', ...call]);
      const script = [...calls.map((call) => call.map(shellWord).join(' ')), 'exec "$@"'].join(' &&\n');
      const kept = user === undefined ? '' : ',+setuid,+setgid,+setpcap';
      return [
        [setpriv, '--pdeathsig=KILL'],
        [unshare, ...becomeRoot, ...NAMESPACES, ...(network === 'none' ? ['--net'] : [])],
        [SH, '-c', script, 'sh'],
        becomeUser,
        [setpriv, ...NO_PRIVILEGES, `--bounding-set=-all${kept}`, '--pdeathsig=KILL'],
      ].flat();
    },
  });
};
