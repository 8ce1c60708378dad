import { Readable } from 'node:stream';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import type { Ending } from '../../protocol/job/ending.js';
import { parseLimits } from '../../protocol/job/limits.js';
import { formatSize } from '../../protocol/job/quantities.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import type { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { CommandError } from './command-error.js';
import type { CommandOptions, CommandResult, RemoteProcess } from './types.js';

const DEFAULT_MAX_BUFFER = 100 * 2 ** 20;
const STREAM_BUFFER = 2 ** 20;

export interface Call<Options> {
  command: string;
  args: readonly string[] | undefined;
  options: Options;
}

export function spawn(connection: Connection, call: Call<CommandOptions>, input: boolean): RemoteProcess {
  const { reject = true, maxBuffer = DEFAULT_MAX_BUFFER, cancelSignal } = call.options;
  cancelSignal?.throwIfAborted();
  const job = connection.start({ ...specOf(call), input }, { lifetime: 'pipe', toTerminal: false });
  const streams = { stdout: new Output(job, maxBuffer), stderr: new Output(job, maxBuffer) };
  const cancel = (): void => job.signal('SIGTERM');
  cancelSignal?.addEventListener('abort', cancel);
  const finished = job
    .read((stream, data) => streams[stream].accept(data))
    .finally(() => {
      cancelSignal?.removeEventListener('abort', cancel);
      for (const stream of Object.values(streams)) stream.push(null);
    })
    .then((ending) => {
      if (!ending) throw new FakeCmdError('failed', `hung up: ${job.info.command}`);
      const result = resultOf(job, ending);
      if (result.failed && reject) throw new CommandError(result, whyFailed(ending));
      return result;
    });
  // Whoever only uses the streams should not be crashed by a result that they never asked for.
  finished.catch(ignore);
  const controls: Pick<RemoteProcess, 'kill' | 'resize'> = {
    kill: (signal = 'SIGTERM') => job.signal(signal),
    resize: (columns, rows) => job.resize({ columns, rows }),
  };
  return Object.assign(finished, { id: job.id, stdin: job.stdin, ...streams, ...controls });
}

/** A stream that is being read slows the command. One that nobody reads is held, so that awaiting never hangs. */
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
  const { cwd, env = {}, secrets, shell, terminal, profile, image, volumes, gpus, network, limits } = options;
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
