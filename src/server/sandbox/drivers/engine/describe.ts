import { formatLimit, LIMITS } from '../../../../protocol/job/limits.js';
import { printable } from '../../../../protocol/printable.js';
import type { ContainerPlan } from '../types.js';
import type { Engine } from './engine.js';
import { ENGINE_LIMITS } from './figures.js';
import { WORKSPACE } from './mounts.js';
import type { ContainerUser } from './user.js';

function containerTraits(plan: ContainerPlan, user: ContainerUser): string[] {
  const network = plan.network === 'none' ? 'no network' : "the machine's network";
  return [
    `image ${plan.image}`,
    `the working folder at ${WORKSPACE}`,
    user.isServers ? "files owned by the server's user" : `as the user ${user.name}`,
    'no capabilities or new privileges',
    plan.pod ? `the network and caps of the pod ${plan.pod}` : network,
    ...(plan.profile.base === 'strict' ? ['a read-only root, a private /tmp, a seccomp filter'] : []),
    ...(plan.gpus ? [`GPUs ${plan.gpus}`] : []),
  ];
}

export function describePlan(engine: Engine, plan: ContainerPlan, user: ContainerUser, mechanism: string): string[] {
  const caps = ENGINE_LIMITS.flatMap((name) => {
    const value = plan.caps[name];
    const label = name === 'pidsLimit' ? 'processes' : LIMITS[name].flag;
    return value === undefined ? [] : `${label}: ${formatLimit(name, value)}, enforced by ${mechanism}`;
  });
  return [printable(`container: ${engine.name} (${containerTraits(plan, user).join(', ')})`), ...caps];
}
