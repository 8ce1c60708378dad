// From a plan to the argv of `podman run` or `docker run`, or to the reason why there is none.
import { LIMITS } from '../../../../protocol/job/limits.js';
import { PID_MAX } from '../../caps/cgroup.js';
import { DISK_LIMITS } from '../../caps/disks.js';
import type { Caps } from '../../caps/types.js';
import type { ContainerPlan, Volume } from '../types.js';
import type { Engine } from './engine.js';
import { ENGINE_LIMITS, type EngineLimit } from './figures.js';
import { GPU_FORMS, gpuOptions } from './gpus.js';
import { mountOption, WORKSPACE } from './mounts.js';
import { CHANNELS, OWN_PROCESSES } from './supervisor.js';
import { containerUser, type ContainerUser, type Ids, uidOf } from './user.js';

export type EngineCaps = Pick<Caps, EngineLimit>;

/** What was made or looked up for one container. */
export interface Fittings {
  name: string;
  user: ContainerUser;
  mounts: Volume[];
  /** Absent if they are not the engine's to enforce. */
  caps: EngineCaps | undefined;
  /** The block device of the working folder, if there are limits on it. */
  disk: string | undefined;
  cgroupParent: string | undefined;
  seccompFile: string;
}

export function engineCaps(caps: Caps): EngineCaps {
  const pidsLimit = Math.min(caps.pidsLimit + OWN_PROCESSES, PID_MAX);
  return { ...caps, pidsLimit };
}

function capOptions(caps: EngineCaps, disk: string | undefined): string[] {
  const all = { ...caps, memorySwap: caps.memorySwap ?? caps.memory };
  return ENGINE_LIMITS.filter((name) => all[name] !== undefined).map((name) =>
    DISK_LIMITS.includes(name)
      ? `--device-${LIMITS[name].flag}=${disk}:${all[name]}`
      : `--${LIMITS[name].flag}=${all[name]}`,
  );
}

function podmanOptions(plan: ContainerPlan, fittings: Fittings): string[] {
  return [
    // containers.conf may have chosen the machine's own for these.
    ...['--pid=private', '--http-proxy=false', '--env-host=false'],
    ...(plan.profile.base === 'strict' ? ['--read-only-tmpfs=false'] : []),
    ...(fittings.cgroupParent ? ['--cgroup-manager=cgroupfs'] : []),
    ...(fittings.user.userns ? [`--userns=${fittings.user.userns}`] : []),
    ...(fittings.caps ? ['--cgroups=no-conmon'] : []),
  ];
}

export function runArguments(engine: Engine, plan: ContainerPlan, fittings: Fittings): string[] {
  const { name, user, mounts, caps, disk, cgroupParent, seccompFile } = fittings;
  const strict = ['--read-only', '--tmpfs=/tmp:rw,exec,mode=1777', `--security-opt=seccomp=${seccompFile}`];
  return [
    ...['run', '--rm', '--init=false', '--interactive', '--sig-proxy=false', '--log-driver=none', '--no-healthcheck'],
    ...[`--name=${name}`, '--label=fake-cmd', `--pull=${plan.pull ? 'missing' : 'never'}`],
    ...['--cap-drop=ALL', '--security-opt=no-new-privileges', `--user=${user.name}`],
    // The other way to let SELinux open the working folder would be to relabel the user's files.
    ...['--security-opt=label=disable', '--cgroupns=private'],
    plan.pod ? `--pod=${plan.pod}` : `--network=${plan.network}`,
    ...(engine.name === 'podman' ? podmanOptions(plan, fittings) : []),
    ...(plan.profile.base === 'strict' ? strict : []),
    ...(cgroupParent ? [`--cgroup-parent=${cgroupParent}`] : []),
    ...(caps ? capOptions(caps, disk) : []),
    ...((plan.gpus && gpuOptions(engine.name, plan.gpus)) || []),
    ...mounts.map(mountOption),
    ...[`--workdir=${WORKSPACE}`, '--entrypoint=/bin/sh', '--', plan.image ?? ''],
    `${CHANNELS}/init`,
  ];
}

/** To follow "the podman driver". */
export function engineRefusal(engine: Engine, plan: ContainerPlan, server: Ids): string | undefined {
  const user = containerUser(engine, plan, server);
  const { base } = plan.profile;
  if (base === 'host') return "can't run a command without a container";
  if (plan.image === undefined) return 'needs an image: give --image, or name one in the profile';
  if (plan.pod && engine.name !== 'podman') return "can't join a pod";
  if (plan.pod && plan.network === 'none') return "can't take the network from a command in a pod";
  if (plan.gpus && !gpuOptions(engine.name, plan.gpus)) return `takes for --gpus ${GPU_FORMS}`;
  if (base === 'strict' && !uidOf(user.name)) return 'needs the number of a user other than root for a strict profile';
  if (plan.terminal && !user.isServers && (server.uid !== 0 || uidOf(user.name) === undefined)) {
    return `can't give a terminal to the user ${user.name}: that needs a root server, and the user's number`;
  }
  if (engine.hasCgroups) return undefined;
  if (engine.name === 'docker') return "has no cgroups here, and can't enforce the caps on memory and processes";
  const limit = ENGINE_LIMITS.find(
    (name) => name !== 'memory' && name !== 'pidsLimit' && plan.caps[name] !== undefined,
  );
  return limit && `has no cgroups here, and can't enforce --${LIMITS[limit].flag}`;
}
