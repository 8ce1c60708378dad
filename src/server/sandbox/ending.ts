// Turns a container's exit status and usage into the `Ending` that the client is told.
import { constants } from 'node:os';
import { formatSize } from '../../common/units.js';
import { TIMED_OUT_STATUS, type Ending } from '../../protocol/messages/ending.js';
import { formatLimit } from '../../protocol/messages/limits.js';
import type { ContainerExit } from './drivers/types.js';
import type { ServerLimit } from './limits/table.js';
import type { CommandLimits } from './limits/types.js';

type EndingReason = Pick<Ending, 'reason' | 'exitCode' | 'signal' | 'status' | 'message' | 'hint'>;

function bySignal(number: number): EndingReason {
  const name = Object.entries(constants.signals).find(([, value]) => value === number)?.[0];
  return { reason: 'signal', exitCode: null, signal: name ?? `SIG${number}`, status: 128 + number };
}

function reasonOf({ exitStatus, usage }: ContainerExit, limits: CommandLimits): EndingReason {
  const killed = bySignal(constants.signals.SIGKILL);
  if (usage.killedFor === 'memory') {
    return { ...killed, reason: 'memory-cap', message: `killed: over the ${formatSize(limits.memory)} memory cap` };
  }
  if (usage.killedFor) return { ...killed, message: `killed: over the cap of ${limits.pidsLimit} processes` };
  const cause: EndingReason =
    'signal' in exitStatus
      ? bySignal(exitStatus.signal)
      : { reason: 'exited', exitCode: exitStatus.exitCode, signal: null, status: exitStatus.exitCode };
  if (usage.forkRefused && cause.status !== 0) cause.message = `it reached the cap of ${limits.pidsLimit} processes`;
  return cause;
}

function overrunReason(cause: EndingReason, overrun: ServerLimit, limits: CommandLimits): EndingReason {
  const limit = formatLimit(overrun, limits[overrun] ?? 0);
  if (overrun === 'maxOutput') {
    return {
      ...cause,
      reason: 'output-cap',
      status: 128 + constants.signals.SIGKILL,
      message: `killed: over the ${limit} output cap`,
    };
  }
  return overrun === 'timeout'
    ? { ...cause, reason: 'timeout', status: TIMED_OUT_STATUS, message: `timed out after ${limit}` }
    : {
        ...cause,
        reason: 'idle-timeout',
        status: TIMED_OUT_STATUS,
        message: `timed out: no input or output for ${limit}`,
      };
}

export function endingOf(
  exit: ContainerExit,
  limits: CommandLimits,
  wallSeconds: number,
  overrun?: ServerLimit,
): Ending {
  const { cpuSeconds, peakMemoryBytes } = exit.usage;
  const cause = reasonOf(exit, limits);
  return { ...(overrun ? overrunReason(cause, overrun, limits) : cause), wallSeconds, cpuSeconds, peakMemoryBytes };
}

/** For the processes that outlived a command of `commandSeconds`. An orphan's status goes to its init, and is lost. */
export function survivorsEnding(ending: Ending, commandSeconds: number): Ending {
  const wallSeconds = ending.wallSeconds - commandSeconds;
  if (ending.reason !== 'exited') return { ...ending, wallSeconds };
  const message = 'its processes have ended, and their exit status is not known; job start would have kept it';
  return { ...ending, exitCode: null, message, wallSeconds };
}
