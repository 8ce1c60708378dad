// Works out a command's limits: the server's, then its profile's, then a confinement's, then those that it asks for.
import { FakeCmdError } from '../../../common/errors.js';
import { formatLimit, LIMIT_NAMES, type LimitName, LIMITS, type Limits } from '../../../protocol/messages/limits.js';
import type { BuiltInProfile } from '../types.js';
import { cpusIn, isSubset } from './cpu.js';
import { usableMemory } from './hierarchy.js';
import type { CommandLimits } from './types.js';

const DEFAULT_MEMORY_SHARE = 0.8;
const DEFAULT_PROCESSES = 4096;
const ORDINARY_CPU_SHARES = 1024;
const STRICT: Limits = { memory: 2 * 2 ** 30, cpus: 2, pidsLimit: 512, timeout: 60 };
/** Below this the container itself may not start. */
const LEAST_MEMORY = 6 * 2 ** 20;

type Value = number | string;

export function givenLimits(limits: Limits = {}): [LimitName, Value][] {
  return LIMIT_NAMES.flatMap((name) => (limits[name] === undefined ? [] : [[name, limits[name]]]));
}

function asOption(name: LimitName, value: Value): string {
  return `--${LIMITS[name].flag} ${formatLimit(name, value)}`;
}

function fits(value: Value, ceiling: Value): boolean {
  return typeof value === 'string' ? isSubset(value, String(ceiling)) : value <= Number(ceiling);
}

/** As much of `value` as the ceiling allows. Of two CPU lists with nothing in common, the ceiling's. */
function clamp(value: Value, ceiling: Value = value): Value {
  if (fits(value, ceiling)) return value;
  if (typeof value === 'number') return ceiling;
  const common = cpusIn(value).filter((cpu) => isSubset(String(cpu), String(ceiling)));
  return common.join() || ceiling;
}

/**
 * --memory-swap counts memory and swap together, so it lowers the memory limit too. Asking for both, with less of it
 * than of memory, is refused.
 */
function reconcileMemory(limits: CommandLimits, asked: Limits): CommandLimits {
  if (asked.memory && asked.memorySwap && asked.memorySwap < asked.memory) {
    const cause = `${asOption('memorySwap', asked.memorySwap)} is less than ${asOption('memory', asked.memory)}`;
    throw new FakeCmdError('refused', `${cause}\nIt counts memory and swap together: for no swap, leave it out.`);
  }
  const memory = Math.min(limits.memory, limits.memorySwap ?? Infinity);
  if (memory >= LEAST_MEMORY) return { ...limits, memory };
  const cause = `${asOption(memory < limits.memory ? 'memorySwap' : 'memory', memory)} is too little to start a command`;
  throw new FakeCmdError('refused', `${cause}\nAsk for ${formatLimit('memory', LEAST_MEMORY)} or more.`);
}

/** The server's own limits, and the defaults where it has none. */
export function serverLimits(ceilings: Limits, usable: number): CommandLimits {
  const defaults = { memory: Math.floor(usable * DEFAULT_MEMORY_SHARE), pidsLimit: DEFAULT_PROCESSES };
  return reconcileMemory({ ...defaults, ...Object.fromEntries(givenLimits(ceilings)) }, ceilings);
}

/** The limits of a command that asks for none: the profile's, never above the server's ceilings. */
export function profileLimits(
  base: BuiltInProfile,
  serverCeilings: Limits,
  configured: Limits = {},
  usable = usableMemory(),
): CommandLimits {
  const server = serverLimits(serverCeilings, usable);
  const clampAll = (limits: Limits, ceilings: Limits): Limits =>
    Object.fromEntries(givenLimits(limits).map(([name, value]) => [name, clamp(value, ceilings[name])]));
  const builtIn = base === 'strict' ? clampAll(STRICT, server) : {};
  return reconcileMemory(
    { ...server, ...builtIn, ...clampAll(configured, serverCeilings) } as CommandLimits,
    configured,
  );
}

/** What a command gets for what it asked. Asking for more than a ceiling is refused. */
export function lowerLimits(ceilings: CommandLimits, asked: Limits = {}): CommandLimits {
  // Unless the server says otherwise there is no swap, and no more than an ordinary share.
  const highest: Limits = { memorySwap: ceilings.memory, cpuShares: ORDINARY_CPU_SHARES, ...ceilings };
  for (const [name, value] of givenLimits(asked)) {
    const ceiling = highest[name] ?? value;
    if (fits(value, ceiling)) continue;
    const beyond = typeof value === 'string' ? 'outside' : 'over';
    throw new FakeCmdError(
      'refused',
      `${asOption(name, value)} is ${beyond} the server's ceiling of ${formatLimit(name, ceiling)}\n` +
        `Ask for less, or have an admin raise it: server_restart --${LIMITS[name].flag} ${LIMITS[name].placeholder}. A profile's or a policy's own ceiling is in the config file.`,
    );
  }
  return reconcileMemory({ ...ceilings, ...Object.fromEntries(givenLimits(asked)) }, asked);
}

/** Those of a confinement's `ceilings` that are below the limits. The others change nothing. */
export function ceilingsBelow(limits: CommandLimits, ceilings: Limits = {}): Limits {
  const lower = LIMIT_NAMES.filter((name) => {
    const [own, other] = [limits[name], ceilings[name]];
    return other !== undefined && (typeof own !== 'number' || Number(other) < own);
  });
  return Object.fromEntries(lower.map((name) => [name, ceilings[name]]));
}
