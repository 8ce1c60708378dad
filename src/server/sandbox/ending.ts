import { constants } from 'node:os';
import type { Ending } from '../../protocol/job/ending.js';
import { formatLimit } from '../../protocol/job/limits.js';
import { formatSize } from '../../protocol/job/quantities.js';
import type { Caps } from './caps/types.js';
import type { ContainerExit } from './drivers/types.js';
import type { Overrun } from './supervise.js';

const TIMED_OUT = 124;

type Cause = Pick<Ending, 'reason' | 'exitCode' | 'signal' | 'status' | 'message' | 'hint'>;

function bySignal(number: number): Cause {
  const name = Object.entries(constants.signals).find(([, value]) => value === number)?.[0];
  return { reason: 'signal', exitCode: null, signal: name ?? `SIG${number}`, status: 128 + number };
}

function causeOf({ death, usage }: ContainerExit, caps: Caps): Cause {
  const killed = bySignal(constants.signals.SIGKILL);
  if (usage.killedFor === 'memory') {
    return { ...killed, reason: 'memory-cap', message: `killed: over the ${formatSize(caps.memory)} memory cap` };
  }
  if (usage.killedFor) return { ...killed, message: `killed: over the cap of ${caps.pidsLimit} processes` };
  const cause: Cause =
    'signal' in death
      ? bySignal(death.signal)
      : { reason: 'exited', exitCode: death.exitCode, signal: null, status: death.exitCode };
  if (usage.forkRefused && cause.status !== 0) cause.message = `it reached the cap of ${caps.pidsLimit} processes`;
  return cause;
}

function overrunCause(cause: Cause, overrun: Overrun, caps: Caps): Cause {
  const limit = formatLimit(overrun, caps[overrun] ?? 0);
  if (overrun === 'maxOutput') {
    return {
      ...cause,
      reason: 'output-cap',
      status: 128 + constants.signals.SIGKILL,
      message: `killed: over the ${limit} output cap`,
    };
  }
  return overrun === 'timeout'
    ? { ...cause, reason: 'timeout', status: TIMED_OUT, message: `timed out after ${limit}` }
    : { ...cause, reason: 'idle-timeout', status: TIMED_OUT, message: `timed out: no input or output for ${limit}` };
}

export function endingOf(exit: ContainerExit, caps: Caps, wallSeconds: number, overrun?: Overrun): Ending {
  const { cpuSeconds, peakMemoryBytes } = exit.usage;
  const cause = causeOf(exit, caps);
  return { ...(overrun ? overrunCause(cause, overrun, caps) : cause), wallSeconds, cpuSeconds, peakMemoryBytes };
}
