import { printable } from '../../../../protocol/printable.js';
import { describeCaps, SERVER_LIMITS } from '../../caps/means.js';
import type { ContainerPlan } from '../types.js';
import type { Engine } from './engine.js';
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
  const caps = describeCaps(plan.caps, (limit) => ({ by: SERVER_LIMITS.includes(limit) ? 'the server' : mechanism }));
  return [printable(`container: ${engine.name} (${containerTraits(plan, user).join(', ')})`), ...caps];
}
