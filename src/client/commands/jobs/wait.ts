import { deferred, ignore, sleep } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { formatDuration } from '../../../common/units.js';
import { TIMED_OUT_STATUS } from '../../../protocol/messages/ending.js';
import { jobLabel, type FoundJob, type JobInfo } from '../../../protocol/messages/requests.js';
import type { Shell } from '../../foreground/shell.js';
import type { Call } from '../table-command.js';
import { printJob, printJobs, stateText } from './print.js';
import { findEach } from './source.js';

/** The least time that the server gets for its first answer, so that `--timeout 0` can ask whether jobs have ended. */
const FIRST_ANSWER_SECONDS = 3;
/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Resolves after that time, or never without one. The signal only frees the timer. */
function timeLimit(seconds: number | undefined, signal: AbortSignal): Promise<undefined> {
  const { promise, resolve } = deferred<undefined>();
  async function count(ms: number): Promise<void> {
    for (let left = ms; left > 0 && !signal.aborted; left -= LONGEST_TIMER_MS)
      await sleep(Math.min(left, LONGEST_TIMER_MS), signal);
    resolve(undefined);
  }
  if (seconds !== undefined) background(count(seconds * 1000));
  return promise;
}

/** What is known of the jobs once all have ended, or at `limit`. They are followed from the start, so none is pruned unseen. */
async function watch(shell: Shell, found: FoundJob[], limit: Promise<unknown>): Promise<JobInfo[]> {
  const connection = await shell.connect();
  const watched = found.map((job) => {
    const remote = job.info.ending ? undefined : connection.follow(job, { control: false });
    const ended = remote?.wait();
    ended?.catch(ignore);
    return { job, remote, ended };
  });
  try {
    for (const { remote, ended } of watched) {
      if (!remote || remote.info.ending) continue;
      await shell.waitOn(remote, Promise.race([ended, limit]));
      if (!remote.info.ending) break;
    }
    return watched.map(({ job, remote }) => (remote ?? job).info);
  } finally {
    for (const { remote } of watched) remote?.detach();
  }
}

/** For each job of several that has ended with a failure or a message. */
function endingLines(infos: JobInfo[]): string[] {
  return infos
    .filter(({ ending }) => ending?.status || ending?.message)
    .map((info) => `${jobLabel(info)}: ${info.ending?.message ?? stateText(info)}`);
}

async function report(call: Call, infos: JobInfo[]): Promise<void> {
  const { shell, options, operands } = call;
  const [only] = operands.length === 1 ? infos : [];
  if (options.json) return only ? printJob(call, only) : printJobs(call, infos, '', false);
  if (!only) endingLines(infos).forEach((line) => shell.io.say(line));
  else if (only.ending?.message) shell.io.say(only.ending.message);
}

export async function wait(call: Call<{ timeout?: number }>): Promise<number> {
  const { shell, options, operands } = call;
  const { timeout } = options;
  const timers = new AbortController();
  const limit = timeLimit(timeout, timers.signal);
  const answerLimit = timeLimit(
    timeout === undefined ? undefined : Math.max(timeout, FIRST_ANSWER_SECONDS),
    timers.signal,
  );
  const timedOut = (what: string): number => {
    shell.io.say(`timed out after ${formatDuration(timeout ?? 0)}; ${what}`);
    return TIMED_OUT_STATUS;
  };
  try {
    // Each step has the limit to itself, so that nothing stays behind to take the next line's Ctrl-C.
    const connection = await Promise.race([shell.connect(), answerLimit]);
    const found = connection && (await shell.wait(Promise.race([findEach(connection, operands), answerLimit])));
    if (!connection || !found) return timedOut('the server has not answered, so nothing is known of the jobs');
    const infos = await watch(shell, found, limit);
    await report(call, infos);
    const unfinished = infos.filter(({ ending }) => !ending).map(jobLabel);
    if (unfinished.length === 0) return infos.find(({ ending }) => ending?.status)?.ending?.status ?? 0;
    const doubt = connection.state.startsWith('waiting') ? ', as far as is known: the server does not answer' : '';
    return timedOut(`${unfinished.join(', ')} ${unfinished.length === 1 ? 'goes' : 'go'} on${doubt}`);
  } finally {
    timers.abort();
  }
}
