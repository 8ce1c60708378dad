// The limits that the server enforces itself, whatever the driver: run time, idle time and bytes of output.
import { Writable } from 'node:stream';
import { ignore } from '../../common/async.js';
import type { Limits } from '../../protocol/messages/limits.js';
import type { Signal } from '../../protocol/messages/spec.js';
import type { ServerLimit } from './limits/table.js';
import type { Stdio } from './streams/stdio.js';
import { tap } from './streams/tap.js';

/** Between TERM and KILL. */
const GRACE_MS = 5000;
/** setTimeout fires at once if given more than this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** How long the output may take to end after the command: a process left in the background can keep it open. */
const LAST_OUTPUT_MS = 500;

export interface LimitedStreams extends Pick<Stdio, 'stdin' | 'stdout' | 'stderr'> {
  /**
   * The limit that the command exceeded, if any. Call once it has exited. With `survivors`, the timers keep running.
   */
  overrun(survivors?: boolean): Promise<ServerLimit | undefined>;
}

/** Calls `then` once `msLeft` says that no time is left. Gives a way to cancel. */
function whenDue(msLeft: () => number, then: () => void): () => void {
  const look = (): void => {
    const left = msLeft();
    if (left <= 0) then();
    else timer = setTimeout(look, Math.min(left, LONGEST_TIMER_MS));
  };
  let timer = setTimeout(look);
  return () => clearTimeout(timer);
}

/** A stream that writes to `stdin`, ends and fails with it, and calls `onInput` for each chunk. */
function watchInput(stdin: Writable, onInput: () => void): Writable {
  const watched = new Writable({
    write(chunk, _encoding, done) {
      onInput();
      stdin.write(chunk, done);
    },
    final: (done) => void stdin.end(done),
    destroy(error, done) {
      stdin.destroy();
      done(error);
    },
  }).on('error', ignore);
  stdin.on('error', (error) => watched.destroy(error)).once('close', () => watched.destroy());
  return watched;
}

/** Without an idle timeout or an output limit, the streams are handed on untouched. */
export function enforceServerLimits(
  target: { signal(signal: Signal): void; forbidSurvivors(): void },
  stdio: Pick<Stdio, 'stdin' | 'stdout' | 'stderr'>,
  { timeout, idleTimeout, maxOutput }: Limits,
): LimitedStreams {
  const began = performance.now();
  const cancels: (() => void)[] = [];
  let overrun: ServerLimit | undefined;
  let activeAt = began;
  let room = maxOutput ?? Infinity;
  const markActive = (): void => void (activeAt = performance.now());

  function end(limit: ServerLimit): void {
    if (overrun) return;
    overrun = limit;
    target.forbidSurvivors();
    target.signal(limit === 'maxOutput' ? 'SIGKILL' : 'SIGTERM');
    const timer = setTimeout(() => target.signal('SIGKILL'), GRACE_MS).unref();
    cancels.push(() => clearTimeout(timer));
  }

  function count(chunk: Buffer): Buffer {
    markActive();
    const kept = chunk.subarray(0, Math.min(room, chunk.length));
    room -= kept.length;
    if (kept.length < chunk.length) end('maxOutput');
    return kept;
  }

  const sources = stdio.stderr ? [stdio.stdout, stdio.stderr] : [stdio.stdout];
  const taps =
    idleTimeout || maxOutput ? sources.map((source) => tap(source, { keep: count, onResume: markActive })) : [];
  const msLeft = (since: number, seconds: number): number => since + seconds * 1000 - performance.now();
  if (timeout)
    cancels.push(
      whenDue(
        () => msLeft(began, timeout),
        () => end('timeout'),
      ),
    );
  if (idleTimeout) {
    const idleMsLeft = (): number => {
      // A command that a slow reader holds up is not idle.
      if (sources.some((source) => source.isPaused())) markActive();
      return msLeft(activeAt, idleTimeout);
    };
    cancels.push(whenDue(idleMsLeft, () => end('idleTimeout')));
  }

  return {
    stdin: idleTimeout && stdio.stdin ? watchInput(stdio.stdin, markActive) : stdio.stdin,
    stdout: taps[0]?.output ?? stdio.stdout,
    stderr: taps[1]?.output ?? stdio.stderr,
    async overrun(survivors) {
      const cancelAll = (): void => cancels.forEach((cancel) => survivors || cancel());
      cancelAll();
      // Output still in the pipes may exceed the limit. There is little of it, so it is read even if the client is
      // slow.
      if (maxOutput) await Promise.all(taps.map(({ drain }) => drain(LAST_OUTPUT_MS)));
      cancelAll();
      return overrun;
    },
  };
}
