import { FakeCmdError, errorCode, errorMessage } from '../../common/errors.js';
import { OutputFailed, type UserIo } from './user-io.js';

export const INTERRUPTED_STATUS = 130;
/** What ssh exits with after any failure of its own, or a signal. */
export const SSH_FAILURE_STATUS = 255;
const BROKEN_PIPE_STATUS = 141;

/** Ctrl-C ended a wait. */
export class Interrupted extends Error {}

/** Whether there is no point in running another line. */
export function endsSession(error: unknown): boolean {
  return error instanceof OutputFailed || (error instanceof FakeCmdError && error.kind === 'unreachable');
}

/** Tells the user what went wrong, and gives the exit status for it. Any other error is a bug, and is thrown on. */
export function reportFailure(io: UserIo, error: unknown): number {
  if (error instanceof Interrupted) return INTERRUPTED_STATUS;
  if (error instanceof OutputFailed) {
    if (['EPIPE', 'ECONNRESET'].includes(errorCode(error.cause) ?? '')) return BROKEN_PIPE_STATUS;
    io.say(`${error.message}: ${errorMessage(error.cause)}`);
    return 1;
  }
  if (!(error instanceof FakeCmdError)) throw error;
  io.say(error.message);
  return error.exitStatus;
}
