import { deferred, sleep } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import { Connection } from '../../connection/connection.js';
import type { ConnectionOptions } from '../../connection/types.js';
import type { OutputSink, RemoteJob } from '../../connection/remote-job.js';
import { Interrupted } from '../../terminal/failures.js';

/** Limits how many servers run at once (--batch-size). A used slot waits `restMs` (--delay) before its next use. */
export class Slots {
  readonly #waiting: (() => void)[] = [];
  #resting = 0;

  constructor(
    private fresh: number,
    private readonly restMs: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves with the way to give the slot back, which may be called more than once. */
  async take(): Promise<() => void> {
    if (this.fresh > 0) this.fresh--;
    else {
      if (this.#resting > 0) this.#resting--;
      else await new Promise<void>((resolve) => this.#waiting.push(resolve));
      await sleep(this.restMs, this.signal);
    }
    let held = true;
    return () => {
      if (!held) return;
      held = false;
      const next = this.#waiting.shift();
      if (next) next();
      else this.#resting++;
    };
  }
}

/** A server that stops answering frees its slot at once, and counts as lost after this long. */
const SILENCE_MS = 30_000;

/** What all servers of one run share. */
export interface SharedRun {
  attempt: Attempt;
  options: ConnectionOptions;
  slots: Slots;
  retries: number;
  delayMs: number;
  running: Set<RemoteJob>;
  /** Aborted at the first Ctrl-C: nothing more is started. */
  stopping: AbortSignal;
}

export interface ServerResult {
  status: number;
  /** An ending's reason, or `unreachable`, `refused` or `interrupted`. */
  reason: string;
  message: string | null;
  wallSeconds: number | null;
}

export const INTERRUPTED: ServerResult = {
  status: 130,
  reason: 'interrupted',
  message: 'interrupted',
  wallSeconds: null,
};

/** Does `work` in a slot. A server that stops answering gives its slot up, and in the end counts as lost. */
export async function inSlot(
  connection: Connection | undefined,
  shared: SharedRun,
  work: () => Promise<ServerResult>,
): Promise<ServerResult> {
  const release = await shared.slots.take();
  if (shared.stopping.aborted) return (release(), INTERRUPTED);
  const lost = deferred<never>();
  let silence: NodeJS.Timeout | undefined;
  const onState = (): void => {
    clearTimeout(silence);
    if (connection?.state !== 'waiting-for-server') return;
    release();
    silence = setTimeout(
      () => lost.reject(new FakeCmdError('unreachable', 'connection lost: the server stopped answering')),
      SILENCE_MS,
    );
  };
  connection?.on('state', onState);
  onState();
  try {
    return await Promise.race([work(), lost.promise]);
  } finally {
    connection?.off('state', onState);
    clearTimeout(silence);
    release();
  }
}

/** One try on the server of a folder. */
export type Attempt = (dir: string, shared: SharedRun, sink: OutputSink) => Promise<ServerResult>;

async function runJob(
  connection: Connection,
  spec: JobSpec,
  shared: SharedRun,
  sink: OutputSink,
): Promise<ServerResult> {
  const job = connection.start(spec, { lifetime: 'pipe', toTerminal: process.stdout.isTTY === true });
  shared.running.add(job);
  const ending = await job.read(sink).finally(() => shared.running.delete(job));
  if (!ending) return INTERRUPTED;
  const { status, reason, message = null, wallSeconds } = ending;
  return { status, reason, message, wallSeconds };
}

/** Connects before taking a slot, so that a dead server holds up no other. */
export function commandAttempt(spec: JobSpec): Attempt {
  return async (dir, shared, sink) => {
    const connection = await Connection.open(dir, { ...shared.options, signal: shared.stopping });
    return inSlot(connection, shared, () => runJob(connection, spec, shared, sink)).finally(() => connection.close());
  };
}

function resultOfFailure(error: unknown, shared: SharedRun): ServerResult {
  if (error instanceof FakeCmdError)
    return { status: error.exitStatus, reason: error.kind, message: error.message, wallSeconds: null };
  if (error === shared.stopping.reason || error instanceof Interrupted) return INTERRUPTED;
  throw error;
}

/** `newSink` is called for each attempt. */
export async function runOnServer(
  dir: string,
  shared: SharedRun,
  newSink: () => OutputSink,
): Promise<ServerResult & { attempts: number }> {
  for (let attempts = 1; ; attempts++) {
    const result = await shared
      .attempt(dir, shared, newSink())
      .catch((error: unknown) => resultOfFailure(error, shared));
    if (result.status !== 0 && attempts <= shared.retries) await sleep(shared.delayMs, shared.stopping);
    if (result.status === 0 || attempts > shared.retries || shared.stopping.aborted) return { ...result, attempts };
  }
}
