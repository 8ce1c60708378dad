// Which mechanism holds each limit, and the words for it.
import { FakeCmdError } from '../../../protocol/errors.js';
import { formatLimit, type LimitName, LIMITS, type Limits } from '../../../protocol/job/limits.js';
import { printable } from '../../../protocol/printable.js';
import { givenLimits } from '../limits.js';
import { readField } from '../system/kernel-files.js';
import { allowedCpus, isSubset } from './cpu-list.js';
import { DISK_LIMITS, disklessFilesystem, disks } from './disks.js';
import type { Caps, Means } from './types.js';
import { WATCHDOG } from './watchdog.js';

export const SERVER_LIMITS: LimitName[] = ['timeout', 'idleTimeout', 'maxOutput'];
const LABELS: Partial<Record<LimitName, string>> = { pidsLimit: 'processes' };

function isDiskLimit(limit: LimitName): boolean {
  return DISK_LIMITS.some((name) => name === limit);
}

/** The cgroup if it can hold the limit, else what stands in for it. */
export function bestMeans(limit: LimitName, cgroup: Means, hasTaskset: boolean): Means {
  if (SERVER_LIMITS.includes(limit)) return { by: 'the server' };
  if (isDiskLimit(limit) && disks().length === 0) return { whyNot: 'the server sees no disk in /sys/block' };
  if ('by' in cgroup) return cgroup;
  const standIns: Partial<Record<LimitName, string | false>> = {
    memory: WATCHDOG,
    memorySwap: readField('/proc/meminfo', 'SwapTotal') === 0 && 'the memory cap, as the machine has no swap',
    pidsLimit: WATCHDOG,
    cpus: `${WATCHDOG} and pauses the command`,
    cpuShares: 'nice, for each process apart',
    cpusetCpus: hasTaskset && 'CPU affinity, which a program can change',
  };
  const by = standIns[limit];
  return by ? { by } : cgroup;
}

export function describeCaps(caps: Caps, means: (limit: LimitName) => Means): string[] {
  const { memory, pidsLimit, ...others } = caps;
  return [{ memory, pidsLimit }, others].flatMap(givenLimits).map(([limit, value]) => {
    const how = means(limit);
    const words = 'by' in how ? `enforced by ${how.by}` : `not enforced: ${how.whyNot}`;
    return `${LABELS[limit] ?? LIMITS[limit].flag}: ${formatLimit(limit, value)}, ${words}`;
  });
}

/** Why a limit that the machine can enforce would still mean nothing for this command. */
export function obstacle(limit: LimitName, limits: Limits, workFolder: string | undefined): string | undefined {
  if (limit === 'cpusetCpus' && limits.cpusetCpus) {
    const allowed = allowedCpus() ?? '0';
    if (!isSubset(limits.cpusetCpus, allowed)) return `it has only the CPUs ${allowed}`;
  }
  const type = workFolder && isDiskLimit(limit) && disklessFilesystem(workFolder);
  return type ? `${printable(workFolder)} is on ${type}, and only a local disk can be slowed` : undefined;
}

export function unenforceable(limit: LimitName, why: string): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `this server can't enforce --${LIMITS[limit].flag}: ${why}\n\`fake-cmd-server DIR doctor\` shows what it can, and how to get the rest.`,
  );
}
