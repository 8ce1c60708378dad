import { deferred, pause } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import { Connection, type ConnectionOptions } from '../connection/connection.js';
import type { OutputSink, RemoteJob } from '../connection/remote-job.js';
import type { Slots } from './slots.js';

/** A server that has died gives up its slot at once, and is given up for lost after this long. */
const SILENCE_MS = 30_000;

/** What all servers of one run share. */
export interface Fleet {
  spec: JobSpec;
  options: ConnectionOptions;
  slots: Slots;
  retries: number;
  delayMs: number;
  running: Set<RemoteJob>;
  /** Aborted at the first Ctrl-C: nothing more is started. */
  stopping: AbortSignal;
}

export interface Outcome {
  status: number;
  /** An ending's reason, or `unreachable`, `refused` or `interrupted`. */
  reason: string;
  message: string | null;
  wallSeconds: number | null;
}

const INTERRUPTED: Outcome = { status: 130, reason: 'interrupted', message: 'interrupted', wallSeconds: null };

async function runOn(connection: Connection, fleet: Fleet, sink: OutputSink): Promise<Outcome> {
  const release = await fleet.slots.take();
  if (fleet.stopping.aborted) return (release(), INTERRUPTED);
  const job = connection.start(fleet.spec, { lifetime: 'pipe', toTerminal: process.stdout.isTTY === true });
  const lost = deferred<never>();
  let silence: NodeJS.Timeout | undefined;
  const onLink = (): void => {
    clearTimeout(silence);
    if (connection.link !== 'waiting-for-server') return;
    release();
    silence = setTimeout(
      () => lost.reject(new FakeCmdError('unreachable', 'connection lost: the server stopped answering')),
      SILENCE_MS,
    );
  };
  connection.on('link', onLink);
  onLink();
  fleet.running.add(job);
  try {
    const ending = await Promise.race([job.read(sink), lost.promise]);
    return ending
      ? {
          status: ending.status,
          reason: ending.reason,
          message: ending.message ?? null,
          wallSeconds: ending.wallSeconds,
        }
      : INTERRUPTED;
  } finally {
    fleet.running.delete(job);
    clearTimeout(silence);
    release();
  }
}

/** Connects before taking a slot, so that a dead server holds up no other. */
async function attempt(dir: string, fleet: Fleet, sink: OutputSink): Promise<Outcome> {
  try {
    const connection = await Connection.open(dir, { ...fleet.options, signal: fleet.stopping });
    return await runOn(connection, fleet, sink).finally(() => connection.close());
  } catch (error) {
    if (error instanceof FakeCmdError)
      return { status: error.exitStatus, reason: error.kind, message: error.message, wallSeconds: null };
    if (error === fleet.stopping.reason) return INTERRUPTED;
    throw error;
  }
}

/** `newSink` is called for each attempt. */
export async function runMember(
  dir: string,
  fleet: Fleet,
  newSink: () => OutputSink,
): Promise<Outcome & { attempts: number }> {
  for (let attempts = 1; ; attempts++) {
    const outcome = await attempt(dir, fleet, newSink());
    if (outcome.status !== 0 && attempts <= fleet.retries) await pause(fleet.delayMs, fleet.stopping);
    if (outcome.status === 0 || attempts > fleet.retries || fleet.stopping.aborted) return { ...outcome, attempts };
  }
}
