import { FakeCmdError } from '../../protocol/errors.js';
import { formatLimit, LIMIT_NAMES, LIMITS, type Limits } from '../../protocol/job/limits.js';
import { usableMemory } from './caps/hierarchy.js';
import type { Caps } from './caps/types.js';
import type { BuiltInProfile } from './types.js';

const ENFORCED = ['memory', 'pidsLimit'] as const;
const DEFAULT_MEMORY_SHARE = 0.8;
const DEFAULT_PROCESSES = 4096;
const STRICT_LIMITS: Limits = { memory: 2 * 2 ** 30, pidsLimit: 512 };
/** Below this the container itself may not start. */
const LEAST_MEMORY = 6 * 2 ** 20;

function refuseUnenforceable(limits: Limits): void {
  const other = LIMIT_NAMES.find((name) => limits[name] !== undefined && !ENFORCED.some((known) => known === name));
  if (other) {
    const enforced = ENFORCED.map((name) => `--${LIMITS[name].flag}`).join(' and ');
    throw new FakeCmdError('refused', `this server can't enforce --${LIMITS[other].flag}\nIt enforces ${enforced}.`);
  }
  if (limits.memory !== undefined && limits.memory < LEAST_MEMORY) {
    const [asked, least] = [limits.memory, LEAST_MEMORY].map((bytes) => formatLimit('memory', bytes));
    throw new FakeCmdError('refused', `--memory ${asked} is too little to start a command\nAsk for ${least} or more.`);
  }
}

/** The caps of a command that asks for none: the server's own limits, and the defaults where it has none. */
export function serverCaps(ceilings: Limits, usableMemory: number): Caps {
  refuseUnenforceable(ceilings);
  return {
    memory: ceilings.memory ?? Math.floor(usableMemory * DEFAULT_MEMORY_SHARE),
    pidsLimit: ceilings.pidsLimit ?? DEFAULT_PROCESSES,
  };
}

/** The caps of a profile's commands: its own limits or its base's, within the server's ceilings. */
export function profileCaps(base: BuiltInProfile, ceilings: Limits, limits: Limits = {}): Caps {
  const own = serverCaps({ ...ceilings, ...(base === 'strict' && STRICT_LIMITS), ...limits }, usableMemory());
  for (const name of ENFORCED) own[name] = Math.min(own[name], ceilings[name] ?? Infinity);
  return own;
}

export function lowerCaps(ceilings: Caps, asked: Limits = {}): Caps {
  refuseUnenforceable(asked);
  const caps = { ...ceilings };
  for (const name of ENFORCED) {
    caps[name] = asked[name] ?? ceilings[name];
    if (caps[name] <= ceilings[name]) continue;
    const option = `--${LIMITS[name].flag}`;
    throw new FakeCmdError(
      'refused',
      `${option} ${formatLimit(name, caps[name])} is over the server's ceiling of ${formatLimit(name, ceilings[name])}\n` +
        `Ask for less, or start the server with a higher ${option}.`,
    );
  }
  return caps;
}
