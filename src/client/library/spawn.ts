import { Readable } from 'node:stream';
import { ignore } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { HUNG_UP, type Ending } from '../../protocol/messages/ending.js';
import { parseLimits } from '../../protocol/messages/limits.js';
import { formatSize } from '../../common/units.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Connection } from '../connection/connection.js';
import { rawPartOf } from '../connection/raw-requests.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { CommandError } from './command-error.js';
import type { CommandOptions, CommandResult, RemoteProcess } from './types.js';

const DEFAULT_MAX_BUFFER = 100 * 2 ** 20;
const STREAM_BUFFER = 2 ** 20;

export interface Call<Options> {
  command: string;
  args: readonly string[] | undefined;
  options: Options;
  /** Aborted, with the error to give, when the program closes the session. */
  closed: AbortSignal;
  /** Adds the options of the remembered name that the session was opened with. */
  withDefaults?: (spec: JobSpec) => JobSpec;
}

export function spawn(connection: Connection, call: Call<CommandOptions>, input: boolean): RemoteProcess {
  const { reject = true, maxBuffer = DEFAULT_MAX_BUFFER, cancelSignal } = call.options;
  cancelSignal?.throwIfAborted();
  const spec = call.withDefaults?.(specOf(call)) ?? specOf(call);
  // In a program's own string, a lone surrogate is most likely what is left of a character that was cut in two.
  const broken = rawPartOf(spec);
  if (broken)
    throw new FakeCmdError(
      'usage',
      `${broken} has a lone surrogate, which has no UTF-8 form\nSend such bytes as input, or write them in a shell line as $'\\xe9'.`,
    );
  const job = connection.start({ ...spec, input }, { lifetime: 'pipe', toTerminal: false });
  const streams = { stdout: new Output(job, maxBuffer), stderr: new Output(job, maxBuffer) };
  const cancel = (): void => job.signal('SIGTERM');
  cancelSignal?.addEventListener('abort', cancel);
  const finished = job
    .read((stream, data) => streams[stream].accept(data))
    .finally(() => {
      cancelSignal?.removeEventListener('abort', cancel);
      for (const stream of Object.values(streams)) stream.push(null);
    })
    // `close()` races with the server, which ends the command and deletes its log. Give the same error either way.
    .catch((error: unknown) => {
      call.closed.throwIfAborted();
      throw error;
    })
    .then((ending) => {
      if (ending?.message === HUNG_UP) call.closed.throwIfAborted();
      if (!ending) throw new FakeCmdError('failed', `hung up: ${job.info.command}`);
      const result = resultOf(job, ending);
      if (result.failed && reject) throw new CommandError(result, whyFailed(ending));
      return result;
    });
  // Avoids an unhandled rejection in a program that only uses the streams.
  finished.catch(ignore);
  const controls: Pick<RemoteProcess, 'kill' | 'resize'> = {
    kill: (signal = 'SIGTERM') => job.signal(signal),
    resize: (columns, rows) => job.resize({ columns, rows }),
  };
  return Object.assign(finished, { id: job.id, stdin: job.stdin, ...streams, ...controls });
}

/** A stream that is being read applies backpressure. An unread one is buffered, or awaiting the result would hang. */
class Output extends Readable {
  #wanted: (() => void) | undefined;

  constructor(
    private readonly job: RemoteJob,
    private readonly maxBuffer: number,
  ) {
    super({ highWaterMark: STREAM_BUFFER });
  }

  accept(data: Buffer): Promise<void> | undefined {
    if (this.destroyed) return void this.job.signal('SIGPIPE');
    if (this.push(data)) return undefined;
    if (this.readableFlowing !== null) return new Promise((resolve) => (this.#wanted = resolve));
    if (this.readableLength <= this.maxBuffer) return undefined;
    throw new FakeCmdError(
      'failed',
      `the output is over maxBuffer (${formatSize(this.maxBuffer)}): ${this.job.info.command}\nRaise maxBuffer, or use spawn and read the streams.`,
    );
  }

  override _read(): void {
    this.#wanted?.();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#wanted?.();
    done(error);
  }
}

function specOf({ command, args, options }: Call<CommandOptions>): JobSpec {
  const { cwd, env = {}, secrets, shell, terminal, profile, image, volumes, gpus, network, pid, limits } = options;
  return {
    command: args ? { kind: 'argv', argv: [command, ...args] } : { kind: 'line', line: command, shell },
    env: Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value ?? null])),
    terminal: terminal && { ...terminal, term: 'xterm-256color', echo: true },
    limits: parseLimits(limits),
    cwd,
    secrets,
    profile,
    image,
    volumes,
    gpus,
    network,
    pid,
  };
}

function resultOf({ id, info }: RemoteJob, { status, exitCode, signal, reason, wallSeconds }: Ending): CommandResult {
  return {
    id,
    command: info.command,
    status,
    exitCode: exitCode ?? undefined,
    signal: signal ?? undefined,
    reason,
    failed: status !== 0,
    durationMs: wallSeconds * 1000,
  };
}

function whyFailed({ message, signal, status }: Ending): string {
  return message ?? (signal ? `Command was killed with ${signal}` : `Command failed with exit code ${status}`);
}
