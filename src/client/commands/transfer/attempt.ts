import { FakeCmdError, errorCode, errorMessage } from '../../../common/errors.js';
import type { Connection } from '../../connection/connection.js';
import { Exchange, type Opening } from './exchange.js';
import { Progress } from './progress.js';
import { Mismatch, type Transfer } from './transfer.js';

/** What stays the same if a transfer has to start again. */
export interface Attempts extends Pick<Transfer, 'options' | 'leaveOut'> {
  connection: Connection;
  opening: Opening;
  signal: AbortSignal;
  /** That of the latest attempt. */
  progress: Progress;
}

/** Does `work` with a command on the server, which has ended when this settles. */
export async function attempt<T>(attempts: Attempts, work: (transfer: Transfer) => Promise<T>): Promise<T> {
  const { connection, opening, signal, options, leaveOut, progress } = attempts;
  signal.throwIfAborted();
  const remote = new Exchange(connection, opening, signal);
  const server = [connection.server.host, opening.profile ?? connection.profile ?? ''];
  try {
    return await work({ remote, options, server, progress, leaveOut }).finally(() => remote.close());
  } catch (error) {
    if (!(error instanceof Mismatch) || progress.resumed === 0)
      throw errorCode(error) && !signal.aborted ? new FakeCmdError('failed', errorMessage(error)) : error;
    // Resumed data that fails verification may have been damaged since the earlier attempt, and has been dropped.
    attempts.progress = new Progress();
    return attempt(attempts, work);
  }
}
