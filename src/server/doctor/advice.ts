import { ownCgroup } from '../sandbox/caps/hierarchy.js';
import { readKernelFile } from '../sandbox/system/kernel-files.js';
import type { Findings } from './examine.js';

/** Each setting that can forbid user namespaces: the value that does, and one that allows them. */
const NAMESPACE_SETTINGS = [
  ['user.max_user_namespaces', '0', '15000'],
  ['kernel.unprivileged_userns_clone', '0', '1'],
  ['kernel.apparmor_restrict_unprivileged_userns', '1', '0'],
] as const;

function rootlessAdvice({ drivers }: Findings): string[] {
  const advice = NAMESPACE_SETTINGS.filter(
    ([name, forbids]) => readKernelFile(`/proc/sys/${name.replace('.', '/')}`).trim() === forbids,
  ).map(([name, , allows]) => `User namespaces are restricted. As root: sysctl ${name}=${allows}`);
  // Podman answers without these, and fails only once it is given an image.
  if (drivers.some(({ name, works }) => name === 'podman' && works)) return advice;
  const owners = readKernelFile('/etc/subuid')
    .split('\n')
    .map((line) => line.split(':')[0]);
  if (!owners.some((owner) => owner && [process.env['USER'], String(process.getuid?.())].includes(owner))) {
    advice.push(
      'Rootless podman needs the package uidmap, and a range of ids for this user in /etc/subuid and /etc/subgid.',
    );
  }
  if (!process.env['XDG_RUNTIME_DIR']) {
    advice.push('Rootless podman needs XDG_RUNTIME_DIR: set it to a private folder on a local filesystem.');
  }
  return advice;
}

function cgroupAdvice({ limits, whyNoCgroup }: Findings): string[] {
  if (ownCgroup('memory')) {
    return [
      'Limits on buffered writes, and cgroups for users other than root, need cgroup v2: boot with systemd.unified_cgroup_hierarchy=1.',
    ];
  }
  if (!whyNoCgroup && !limits.some(({ detail }) => /controller|watchdog|affinity/.test(detail))) return [];
  return [
    'For a cgroup of its own, start the server so: systemd-run --user --scope -p Delegate=yes fake-cmd-server DIR',
    'For every controller, root adds "Delegate=cpu cpuset io memory pids" to user@.service.',
  ];
}

/** How to get what is missing. */
export function adviceFor(findings: Findings): string[] {
  return [...(process.getuid?.() === 0 ? [] : rootlessAdvice(findings)), ...cgroupAdvice(findings)];
}
