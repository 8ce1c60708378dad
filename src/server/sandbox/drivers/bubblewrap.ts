import { isWithin } from '../system/mounts.js';
import { isPrivileged } from '../system/processes.js';
import { requireProgram } from '../system/programs.js';
import { openStrictRoot, RESERVED_FOLDERS } from './bubblewrap-strict.js';
import { localDriver } from './local/driver.js';
import { type Layer, layersOf } from './local/layers.js';
import { hasFilter, strictFilter } from './seccomp/filter.js';
import type { ContainerPlan, OpenDriver } from './types.js';

const TO_CHANGE_USER = ['CAP_SETUID', 'CAP_SETGID', 'CAP_SETPCAP'].flatMap((name) => ['--cap-add', name]);

function processOptions({ network, user }: ContainerPlan, privileged: boolean): string[] {
  return [
    ...(privileged ? [] : ['--unshare-user-try']),
    ...['--unshare-pid', '--unshare-ipc', '--unshare-uts', '--as-pid-1', '--die-with-parent'],
    ...(network === 'none' ? ['--unshare-net'] : []),
    // Only root has any to drop, and a setuid bubblewrap takes the option from nobody else.
    ...(process.getuid?.() === 0 ? ['--cap-drop', 'ALL'] : []),
    ...(user === undefined ? [] : TO_CHANGE_USER),
  ];
}

function mountOptions(layers: Layer[]): string[] {
  return [
    ...layers.flatMap(({ source, target, access }) =>
      access === 'hidden' ? ['--tmpfs', target] : [access === 'read' ? '--ro-bind' : '--bind', source, target],
    ),
    // Last, since a folder that is given may lie within one that is hidden.
    ...layers.flatMap(({ target, access }) => (access === 'hidden' ? ['--remount-ro', target] : [])),
  ];
}

function strictRefusal(plan: ContainerPlan): string | undefined {
  if (!hasFilter(process.arch)) return `has no seccomp filter for ${process.arch}`;
  if (/^(root|0+)(:|$)/.test(plan.user ?? '')) return "can't run a strict profile as root";
  const taken = [...RESERVED_FOLDERS, ...plan.files.readOnly, ...plan.files.writable];
  // A mount point inside another mount would be made in the machine's own folder, through any link that is there.
  const clash = plan.volumes.find(({ target }, index) => {
    const others = [...taken, ...plan.volumes.slice(0, index).map((volume) => volume.target)];
    return others.some((other) => isWithin(target, other) || isWithin(other, target));
  });
  return (
    clash &&
    `can't mount a volume at ${JSON.stringify(clash.target)}, which overlaps another of the container's folders`
  );
}

export const openBubblewrap: OpenDriver = async (tools) => {
  const [bwrap, strictRoot] = await Promise.all([requireProgram('bwrap', 'bubblewrap', 'BWRAP_BIN'), openStrictRoot()]);
  const privileged = isPrivileged();
  return localDriver(tools, 'bubblewrap', {
    refusal(plan) {
      if (plan.user !== undefined && !privileged) return "can't change the user without CAP_SYS_ADMIN";
      return plan.profile.base === 'strict' ? strictRefusal(plan) : undefined;
    },
    input: ({ profile, network }) =>
      profile.base === 'strict' && hasFilter(process.arch) ? strictFilter(process.arch, network) : undefined,
    argv(plan) {
      const start = [bwrap, ...processOptions(plan, privileged)];
      if (plan.profile.base !== 'strict')
        return [...start, '--dev-bind', '/', '/', '--proc', '/proc', ...mountOptions(layersOf(plan)), '--'];
      const { prefix, options, layers } = strictRoot(plan, privileged);
      const sealed = ['/proc', '/dev', '/'].flatMap((path) => ['--remount-ro', path]);
      return [...prefix, ...start, ...options, ...mountOptions(layers), ...sealed, '--seccomp', '6', '--'];
    },
  });
};
