import { errorCode, errorMessage, FakeCmdError } from '../../protocol/errors.js';
import type { Front } from './front.js';

export const INTERRUPTED_STATUS = 130;
const BROKEN_PIPE_STATUS = 141;

/** Ctrl-C ended a wait. */
export class Interrupted extends Error {}

/** The client's own stdout or stderr takes no more. */
export class OutputFailed extends Error {}

/** Tells the user what went wrong, and gives the exit status for it. Any other error is a bug, and is thrown on. */
export function reportFailure(front: Front, error: unknown): number {
  if (error instanceof Interrupted) return INTERRUPTED_STATUS;
  if (error instanceof OutputFailed) {
    if (['EPIPE', 'ECONNRESET'].includes(errorCode(error.cause) ?? '')) return BROKEN_PIPE_STATUS;
    front.say(`${error.message}: ${errorMessage(error.cause)}`);
    return 1;
  }
  if (!(error instanceof FakeCmdError)) throw error;
  front.say(error.message);
  return error.exitStatus;
}

/** Whether there is no point in running another line. */
export function endsSession(error: unknown): boolean {
  return error instanceof OutputFailed || (error instanceof FakeCmdError && error.kind === 'unreachable');
}
