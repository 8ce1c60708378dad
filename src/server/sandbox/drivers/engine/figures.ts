// A container's cgroup, as read from inside it. That works for every engine, whoever owns the cgroup and wherever it is.
import { NEARLY } from '../../caps/cgroup.js';
import type { Caps, LiveUsage, Usage } from '../../caps/types.js';

/** The text of each file that the container has, by its path beneath /sys/fs/cgroup. */
export type Figures = Map<string, string>;

/** Version 1 says "no limit" with a number near 2^63. */
const LARGEST_LIMIT = Number.MAX_SAFE_INTEGER;

/** Each limit's file in version 2 and in version 1, and what that file holds once a limit is set. */
const CONTROLS = {
  memory: ['memory.max', 'memory/memory.limit_in_bytes', /^(\d+)/],
  memorySwap: ['memory.swap.max', 'memory/memory.memsw.limit_in_bytes', /^(\d+)/],
  pidsLimit: ['pids.max', 'pids/pids.max', /^(\d+)/],
  cpus: ['cpu.max', 'cpu/cpu.cfs_quota_us', /^(\d+)/],
  cpuShares: ['cpu.weight', 'cpu/cpu.shares', /^(\d+)/],
  cpusetCpus: ['cpuset.cpus', 'cpuset/cpuset.cpus', /^(\d+)/],
  readBps: ['io.max', 'blkio/blkio.throttle.read_bps_device', /(?:rbps=|:\d+ )(\d+)/],
  readIops: ['io.max', 'blkio/blkio.throttle.read_iops_device', /(?:riops=|:\d+ )(\d+)/],
  writeBps: ['io.max', 'blkio/blkio.throttle.write_bps_device', /(?:wbps=|:\d+ )(\d+)/],
  writeIops: ['io.max', 'blkio/blkio.throttle.write_iops_device', /(?:wiops=|:\d+ )(\d+)/],
} as const;

export type EngineLimit = keyof typeof CONTROLS;
export const ENGINE_LIMITS = Object.keys(CONTROLS) as EngineLimit[];

const USAGE_V2 = ['cpu.stat', 'memory.current', 'memory.peak', 'memory.events', 'pids.events'];
const USAGE_V1 = [
  'cpuacct/cpuacct.usage',
  'memory/memory.usage_in_bytes',
  'memory/memory.max_usage_in_bytes',
  'memory/memory.oom_control',
];
const CONTROL_FILES = Object.values(CONTROLS).flatMap(([v2, v1]) => [v2, v1]);
export const FIGURE_FILES = [...new Set([...CONTROL_FILES, ...USAGE_V2, ...USAGE_V1, 'pids/pids.events'])];

/** Reads `|file text|file text`. */
export function parseFigures(line: string): Figures {
  return new Map(line.split('|').map((entry) => [entry.split(' ', 1)[0] ?? '', entry.replace(/^\S* ?/, '')]));
}

function figure(figures: Figures, file: string, pattern = /^(\d+)/): number | undefined {
  const digits = pattern.exec(figures.get(file) ?? '')?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The limits that the engine was given and did not set. Engines only warn of those, or say nothing. */
export function limitsNotSet(figures: Figures, given: Partial<Caps>): EngineLimit[] {
  return ENGINE_LIMITS.filter((name) => {
    const [v2, v1, pattern] = CONTROLS[name];
    const value = figure(figures, v2, pattern) ?? figure(figures, v1, pattern) ?? Infinity;
    const most = name === 'memory' || name === 'pidsLimit' ? given[name] : undefined;
    return given[name] !== undefined && value > (most ?? LARGEST_LIMIT);
  });
}

export function usageOf(figures: Figures, caps: Caps): Usage {
  const event = (file: string, name: string): boolean =>
    Boolean(figure(figures, file, new RegExp(`\\b${name} (\\d+)`)));
  const microseconds = figure(figures, 'cpu.stat', /usage_usec (\d+)/);
  const nanoseconds = microseconds === undefined ? figure(figures, 'cpuacct/cpuacct.usage') : microseconds * 1000;
  const peak = figure(figures, 'memory.peak') ?? figure(figures, 'memory/memory.max_usage_in_bytes');
  // The counts of kills also have those for a pod's or the whole machine's lack of memory.
  const outOfMemory =
    (event('memory.events', 'oom_kill') && event('memory.events', 'oom')) ||
    (event('memory/memory.oom_control', 'oom_kill') && (peak ?? 0) >= NEARLY * caps.memory);
  return {
    cpuSeconds: nanoseconds === undefined ? null : nanoseconds / 1e9,
    peakMemoryBytes: peak ?? null,
    forkRefused: event('pids.events', 'max') || event('pids/pids.events', 'max'),
    ...(outOfMemory && { killedFor: 'memory' }),
  };
}

export function liveUsageOf(figures: Figures, caps: Caps): LiveUsage {
  const memory = figure(figures, 'memory.current') ?? figure(figures, 'memory/memory.usage_in_bytes');
  return { cpuSeconds: usageOf(figures, caps).cpuSeconds, memoryBytes: memory ?? null };
}
