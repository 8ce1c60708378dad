import { FakeCmdError } from '../../protocol/errors.js';
import { formatLimit, LIMIT_NAMES, type LimitName, LIMITS, type Limits } from '../../protocol/job/limits.js';
import { cpusIn, isSubset } from './caps/cpu-list.js';
import { usableMemory } from './caps/hierarchy.js';
import type { Caps } from './caps/types.js';
import type { BuiltInProfile } from './types.js';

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

function spelled(name: LimitName, value: Value): string {
  return `--${LIMITS[name].flag} ${formatLimit(name, value)}`;
}

function fits(value: Value, ceiling: Value): boolean {
  return typeof value === 'string' ? isSubset(value, String(ceiling)) : value <= Number(ceiling);
}

/** As much of `value` as the ceiling allows. Of two CPU lists with nothing in common, the ceiling's. */
function heldTo(value: Value, ceiling: Value = value): Value {
  if (fits(value, ceiling)) return value;
  if (typeof value === 'number') return ceiling;
  const common = cpusIn(value).filter((cpu) => isSubset(String(cpu), String(ceiling)));
  return common.join() || ceiling;
}

/** Memory and swap together also bound the memory, unless more of it was asked for in the same breath. */
function settled(caps: Caps, asked: Limits): Caps {
  if (asked.memory && asked.memorySwap && asked.memorySwap < asked.memory) {
    const cause = `${spelled('memorySwap', asked.memorySwap)} is less than ${spelled('memory', asked.memory)}`;
    throw new FakeCmdError('refused', `${cause}\nIt counts memory and swap together: for no swap, leave it out.`);
  }
  const memory = Math.min(caps.memory, caps.memorySwap ?? Infinity);
  if (memory >= LEAST_MEMORY) return { ...caps, memory };
  const cause = `${spelled(memory < caps.memory ? 'memorySwap' : 'memory', memory)} is too little to start a command`;
  throw new FakeCmdError('refused', `${cause}\nAsk for ${formatLimit('memory', LEAST_MEMORY)} or more.`);
}

/** The server's own limits, and the defaults where it has none. */
export function serverCaps(ceilings: Limits, usable: number): Caps {
  const defaults = { memory: Math.floor(usable * DEFAULT_MEMORY_SHARE), pidsLimit: DEFAULT_PROCESSES };
  return settled({ ...defaults, ...Object.fromEntries(givenLimits(ceilings)) }, ceilings);
}

/** The caps of a command that asks for none: the profile's, never above the server's ceilings. */
export function profileCaps(
  base: BuiltInProfile,
  serverCeilings: Limits,
  profileLimits: Limits = {},
  usable = usableMemory(),
): Caps {
  const server = serverCaps(serverCeilings, usable);
  const held = (limits: Limits, ceilings: Limits): Limits =>
    Object.fromEntries(givenLimits(limits).map(([name, value]) => [name, heldTo(value, ceilings[name])]));
  const builtIn = base === 'strict' ? held(STRICT, server) : {};
  return settled({ ...server, ...builtIn, ...held(profileLimits, serverCeilings) } as Caps, profileLimits);
}

/** What a command gets for what it asked. Asking for more than a ceiling is refused. */
export function lowerCaps(ceilings: Caps, asked: Limits = {}): Caps {
  // Unless the server says otherwise there is no swap, and no more than an ordinary share.
  const highest: Limits = { memorySwap: ceilings.memory, cpuShares: ORDINARY_CPU_SHARES, ...ceilings };
  for (const [name, value] of givenLimits(asked)) {
    const ceiling = highest[name] ?? value;
    if (fits(value, ceiling)) continue;
    const beyond = typeof value === 'string' ? 'outside' : 'over';
    throw new FakeCmdError(
      'refused',
      `${spelled(name, value)} is ${beyond} the server's ceiling of ${formatLimit(name, ceiling)}\n` +
        `Ask for less, or raise --${LIMITS[name].flag} for the server or its profile.`,
    );
  }
  return settled({ ...ceilings, ...Object.fromEntries(givenLimits(asked)) }, asked);
}
