import { LIMIT_NAMES, type Limits } from '../../../protocol/job/limits.js';
import type { Caps } from '../caps/types.js';

/** Those of a confinement's `ceilings` that are below the caps. The others change nothing. */
export function ceilingsBelow(caps: Caps, ceilings: Limits = {}): Limits {
  const lower = LIMIT_NAMES.filter((name) => {
    const [own, other] = [caps[name], ceilings[name]];
    return other !== undefined && (typeof own !== 'number' || Number(other) < own);
  });
  return Object.fromEntries(lower.map((name) => [name, ceilings[name]]));
}
