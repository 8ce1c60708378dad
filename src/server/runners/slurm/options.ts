// From a command's plan to what Slurm is asked for.
import { FakeCmdError } from '../../../common/errors.js';
import { isNamedNetwork } from '../../../protocol/messages/networks.js';
import { hasImage, type Profile } from '../../sandbox/profile/profiles.js';
import type { ContainerPlan } from '../../sandbox/profile/container-plan.js';

/** Added to --mem, since the agent's memory counts against the job's too. */
const AGENT_MEBIBYTES = 128;
const GPUS = /^(?:(\w[\w.-]*):)?([1-9]\d{0,3})$/;

export const GPU_FORMS = 'a count or TYPE:COUNT, such as 2 or a100:2';

export function isGpuRequest(text: string): boolean {
  return GPUS.test(text);
}

/** A command has its profile's GPUs, or fewer of the same type. */
export function gpusFor(asked: string | undefined, { name, gpus }: Profile): string | undefined {
  if (asked === undefined) return gpus;
  const [, type, count] = GPUS.exec(asked) ?? [];
  const [, ownType, ownCount = 0] = GPUS.exec(gpus ?? '') ?? [];
  if (!count) {
    const got = JSON.stringify(asked.slice(0, 100));
    throw new FakeCmdError('refused', `--gpus: under Slurm, expected ${GPU_FORMS}, got ${got}`);
  }
  if (Number(count) <= Number(ownCount) && (type ?? ownType) === ownType)
    return ownType ? `${ownType}:${count}` : count;
  throw new FakeCmdError(
    'refused',
    `--gpus ${asked} is more than the profile ${name} gives: it has ${gpus ? `the GPUs ${gpus}` : 'no GPUs'}\n` +
      "Choose another --profile, or have one added to the server's config file, which server_restart reads anew.",
  );
}

/** Completes the sentence "the slurm driver ...". What only the node can tell is refused there. */
export function slurmRefusal(plan: ContainerPlan): string | undefined {
  const { limits, gpus, profile } = plan;
  if (hasImage(plan)) return "can't run an image";
  if (isNamedNetwork(plan.network)) return "can't join a named network";
  if (limits.cpusetCpus !== undefined) return "can't enforce --cpuset-cpus, since Slurm chooses the CPUs; use --cpus";
  if (gpus !== undefined && profile.base === 'strict') return "can't give GPUs to a strict profile";
  return undefined;
}

/** What is not set is left to the cluster's defaults. */
export function resourceOptions({ partition, account }: Profile, { limits, gpus }: ContainerPlan): string[] {
  const { memory, cpus, timeout } = limits;
  const values = {
    partition,
    account,
    gpus,
    mem: Number.isFinite(memory) ? `${Math.ceil(memory / 2 ** 20) + AGENT_MEBIBYTES}M` : undefined,
    'cpus-per-task': cpus && Math.ceil(cpus),
    // No margin: a minute more than a partition allows would keep the job pending for ever.
    time: timeout && Math.ceil(timeout / 60),
  };
  return Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`));
}
