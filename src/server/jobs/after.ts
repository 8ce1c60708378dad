// The rule of `job start --after`: which endings of one job let another start.
import { FakeCmdError } from '../../common/errors.js';
import { jobLabel, type JobInfo } from '../../protocol/messages/requests.js';

/** For a job that has ended, or that the server no longer knows: words for it, unless it succeeded. */
export function whyNotSucceeded(id: string, info: JobInfo | undefined): string | undefined {
  if (!info?.ending) return `job ${id.slice(0, 8)}, which the server no longer knows`;
  const { reason, status, signal } = info.ending;
  const which = `${jobLabel(info)}, which`;
  if (reason === 'cancelled' || reason === 'lost') return `${which} was ${reason}`;
  // A program may save a checkpoint at SIGTERM and exit with 0, though its work is not done.
  if (info.stopped) return `${which} was stopped`;
  if (status === 0) return undefined;
  return reason === 'signal' && signal ? `${which} was killed by ${signal}` : `${which} failed with status ${status}`;
}

/** Refuses a job that could never start. */
export function requireMaySucceed(earlier: JobInfo): void {
  const why = earlier.ending && whyNotSucceeded(earlier.id, earlier);
  if (why) {
    const wayOn = `Repeat that one first, with job rerun ${earlier.id.slice(0, 8)}, or leave --after out.`;
    throw new FakeCmdError('refused', `a job can't start after ${why}\n${wayOn}`);
  }
}
