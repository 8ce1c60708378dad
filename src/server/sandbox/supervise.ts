// The limits that the server holds itself, so that every driver has them: time, idleness and output.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Limits } from '../../protocol/job/limits.js';
import type { Container } from './drivers/types.js';
import type { Stdio } from './streams/stdio.js';

export type Overrun = 'timeout' | 'idleTimeout' | 'maxOutput';

/** Between TERM and KILL. */
const GRACE_MS = 5000;
/** Node runs a timer that is any longer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** How long the output may take to end after the command: a process left in the background can keep it open. */
const LAST_OUTPUT_MS = 500;

interface Tap {
  output: Readable;
  hurry(): Promise<void>;
}

export interface Supervised extends Pick<Stdio, 'stdin' | 'stdout' | 'stderr'> {
  /** The limit that the command passed, if any. To be called once it has exited. */
  overrun(): Promise<Overrun | undefined>;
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

/** Passes on what `keep` leaves of each chunk, at the reader's pace until `hurry` says otherwise. */
function tapInto(source: Readable, keep: (chunk: Buffer) => Buffer, onRead: () => void): Tap {
  let hurried = false;
  const output = new Readable({
    read() {
      if (source.isPaused()) onRead();
      source.resume();
    },
    destroy(error, done) {
      source.destroy();
      done(error);
    },
  });
  source.on('data', (chunk: Buffer) => {
    const kept = keep(chunk);
    if (kept.length > 0 && !output.push(kept) && !hurried) source.pause();
  });
  source.on('error', (error) => output.destroy(error));
  const closed = new Promise((resolve) => source.once('close', resolve)).then(() => void output.push(null));
  const hurry = async (): Promise<void> => {
    hurried = true;
    source.resume();
    await Promise.race([closed, sleep(LAST_OUTPUT_MS, undefined, { ref: false })]);
    hurried = false;
  };
  return { output, hurry };
}

/** Without an idle timeout or an output cap, the streams are handed on untouched. */
export function supervise(container: Container, stdio: Stdio, { timeout, idleTimeout, maxOutput }: Limits): Supervised {
  const began = performance.now();
  const cancels: (() => void)[] = [];
  let overrun: Overrun | undefined;
  let activeAt = began;
  let room = maxOutput ?? Infinity;

  function end(limit: Overrun): void {
    if (overrun) return;
    overrun = limit;
    container.forbidBackground?.();
    container.signal(limit === 'maxOutput' ? 'SIGKILL' : 'SIGTERM');
    const timer = setTimeout(() => container.signal('SIGKILL'), GRACE_MS).unref();
    cancels.push(() => clearTimeout(timer));
  }

  function count(chunk: Buffer): Buffer {
    activeAt = performance.now();
    const kept = chunk.subarray(0, Math.min(room, chunk.length));
    room -= kept.length;
    if (kept.length < chunk.length) end('maxOutput');
    return kept;
  }

  const sources = stdio.stderr ? [stdio.stdout, stdio.stderr] : [stdio.stdout];
  const taps =
    idleTimeout || maxOutput
      ? sources.map((source) => tapInto(source, count, () => (activeAt = performance.now())))
      : [];
  if (timeout)
    cancels.push(
      whenDue(
        () => began + timeout * 1000 - performance.now(),
        () => end('timeout'),
      ),
    );
  if (idleTimeout) {
    const { stdin } = stdio;
    if (stdin) {
      const write = stdin.write.bind(stdin) as (...args: unknown[]) => boolean;
      stdin.write = (...args: unknown[]) => {
        activeAt = performance.now();
        return write(...args);
      };
    }
    const idleMsLeft = (): number => {
      // A command that a slow reader holds up is not idle.
      if (sources.some((source) => source.isPaused())) activeAt = performance.now();
      return activeAt + idleTimeout * 1000 - performance.now();
    };
    cancels.push(whenDue(idleMsLeft, () => end('idleTimeout')));
  }

  return {
    stdin: stdio.stdin,
    stdout: taps[0]?.output ?? stdio.stdout,
    stderr: taps[1]?.output ?? stdio.stderr,
    async overrun() {
      cancels.forEach((cancel) => cancel());
      // What it left in its pipes may yet pass the cap. That is little, so it is read whether or not anyone waits for it.
      if (maxOutput) await Promise.all(taps.map((tap) => tap.hurry()));
      cancels.forEach((cancel) => cancel());
      return overrun;
    },
  };
}
