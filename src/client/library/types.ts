import type { Readable, Writable } from 'node:stream';
import type { LimitOptions } from '../../protocol/messages/limit-options.js';

export interface ConnectOptions {
  /** Put before this session's id, to tell it from others in lists. */
  idPrefix?: string;
  /** Seconds to wait for a server to appear. */
  wait?: number;
  /** The fingerprint that the server must have. Without it, the first key that is seen is pinned. */
  serverKey?: string;
  /** How the folder is used. `auto`, the default, chooses from the folder. */
  transport?: 'auto' | 'in-place' | 'files';
  /** Gives up connecting. */
  signal?: AbortSignal;
}

export interface CommandOptions {
  /** On the server; relative to the folder that sessions start in. */
  cwd?: string;
  /** Added to the profile's environment. Undefined unsets. */
  env?: Record<string, string | undefined>;
  /** Variables that are never listed or logged. */
  secrets?: Record<string, string>;
  /** The shell for a line. The default is bash, or else sh. */
  shell?: string;
  /** Runs it in a terminal of this size. All of its output is then on stdout. */
  terminal?: { columns: number; rows: number };
  profile?: string;
  image?: string;
  volumes?: string[];
  gpus?: string;
  /** `none`, `host`, or the name of one of the server's networks. */
  network?: string;
  /** `host` shows it the machine's processes. By default it sees only its own. */
  pid?: 'host' | 'private';
  limits?: LimitOptions;
  /** Whether a status other than 0 rejects, with a `CommandError`. The default is true. */
  reject?: boolean;
  /** Bytes of each stream that may be held in memory. The default is 100 MiB. */
  maxBuffer?: number;
  /** Sends SIGTERM. */
  cancelSignal?: AbortSignal;
}

export interface RunOptions extends CommandOptions {
  /** The whole input. Without it, input is closed. */
  input?: string | Uint8Array | Readable;
  /** The default is `utf8`. */
  encoding?: 'utf8' | 'buffer';
  /** Whether text loses its last newline. The default is true. */
  stripFinalNewline?: boolean;
}

export interface CommandResult {
  /** The job's id. */
  id: string;
  command: string;
  /** What fake-cmd-client would exit with. */
  status: number;
  /** Undefined unless the command itself exited. */
  exitCode: number | undefined;
  signal: string | undefined;
  /** `exited`, `signal`, `memory-cap`, `timeout`, `idle-timeout`, `output-cap`, `not-started`, `cancelled` or `lost`. */
  reason: string;
  failed: boolean;
  durationMs: number;
}

export interface RunResult<Output = string> extends CommandResult {
  stdout: Output;
  stderr: Output;
}

/** A command that is running. Await it for its result. */
export interface RemoteProcess extends Promise<CommandResult> {
  readonly id: string;
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Signals its process group. The default is SIGTERM. */
  kill(signal?: 'SIGINT' | 'SIGTERM' | 'SIGKILL' | 'SIGHUP' | 'SIGQUIT' | 'SIGUSR1' | 'SIGUSR2'): void;
  resize(columns: number, rows: number): void;
}

type Bytes = RunOptions & { encoding: 'buffer' };

/** A session. A command alone is a line for the shell; with `args` it is an exact argv. */
export interface RemoteShell {
  readonly sessionId: string;
  run(line: string, options: Bytes): Promise<RunResult<Buffer>>;
  run(file: string, args: readonly string[], options: Bytes): Promise<RunResult<Buffer>>;
  run(line: string, options?: RunOptions): Promise<RunResult>;
  run(file: string, args: readonly string[], options?: RunOptions): Promise<RunResult>;
  spawn(line: string, options?: CommandOptions): RemoteProcess;
  spawn(file: string, args: readonly string[], options?: CommandOptions): RemoteProcess;
  /** Hangs up whatever still runs. Until then, the session keeps the program alive. */
  close(): Promise<void>;
}
