import { isatty } from 'node:tty';
import { deferred, ignore } from '../../common/async.js';
import { explainIfQueued } from './queue-notice.js';
import type { TerminalModes } from '../../protocol/messages/terminal-modes.js';
import type { TransportChoice } from '../../protocol/session/transport-name.js';
import { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';
import type { Forwarding } from '../connection/forwarding.js';
import type { ShellSession } from './shell-session.js';
import type { PredictionMode } from '../terminal/prediction/mode.js';
import { readTerminalModes } from '../terminal/stty.js';
import type { Terminal } from '../terminal/terminal.js';
import { Interrupted } from '../terminal/failures.js';
import type { UserIo } from '../terminal/user-io.js';
import { slurmWait, type Method, type Params, type Result } from '../../protocol/messages/requests.js';
import { printable } from '../../common/printable.js';
import { FakeCmdError } from '../../common/errors.js';
import type { Command, JobSpec } from '../../protocol/messages/spec.js';
import type { ConnectionState } from '../connection/reconnecting-session.js';

/** What the user is waiting for, if it is not just the command. */
export function statusText(state: ConnectionState, job: RemoteJob | undefined): string | undefined {
  if (state === 'waiting-for-share') return 'waiting for the shared folder to answer';
  if (state === 'waiting-for-server') return 'waiting for the server to answer';
  if (state === 'share-full') return 'the shared folder is full or over quota; nothing is lost while you make room';
  if (job?.state !== 'queued' || job.info.ending) return undefined;
  const position = job.queuePosition === undefined ? '' : `, number ${job.queuePosition} in line`;
  const { waitsFor, dueAt } = job.info;
  if (waitsFor?.length) return `queued, after job ${waitsFor.map((id) => id.slice(0, 8)).join(', ')}`;
  if (dueAt && position === '' && !job.info.slurm) return `queued, until ${printable(dueAt)}`;
  const wait = slurmWait(job.info);
  return `queued${wait ? `, ${printable(wait)}` : position}${job.settings.window === undefined ? '' : ' (Ctrl-C cancels)'}`;
}

/** The options of the name that stood for the folder, for a client that runs lines. */
export interface Remembered {
  name: string;
  written: Record<string, string[] | true>;
  /** The session starts in this folder, and with this profile. */
  cwd?: string;
  profile?: string;
  encoding?: string;
  /** A plain line with the other options, apart from the variables that the session has set since. */
  specOf(command: Command, setInSession: string[]): Promise<JobSpec>;
}

/** Which server to reach, and how. */
export interface Target {
  dir: string;
  idPrefix?: string;
  waitSeconds?: number;
  serverKey?: string;
  transport?: TransportChoice;
  predict?: PredictionMode;
  remembered?: Remembered;
  /** The client's options as they were written, with the remembered ones, for `remember` to save. */
  written?: Remembered['written'];
  /** Ends the message if the folder can't be opened. */
  advice?: string;
  /** The path of fake-cmd-client, if that is not the program that is running. */
  clientPath?: string;
  /** For the command `job` within a line, which has no folder: connects to the server that runs the line. */
  fromWithin?(): Promise<Connection>;
}

/** What `put --watch` leaves running. */
export interface BackgroundCopy {
  describe(): { local: string[]; remote: string; state: string; message: string | null };
  /** Resolves once all that was saved before this call is on the server, or with false once the user has been told that it is not. */
  flush(): Promise<boolean>;
  close(): Promise<void>;
}

/** Whether there are keys to read and a screen to draw on. */
export function canUseTerminal(): boolean {
  return isatty(0) && (isatty(2) || isatty(1));
}

/** The client's state between lines: its connection, terminal and last status. Every command is given it. */
export class Shell {
  /** Where lines come from. Only with `once` is stdin free to be a command's input. */
  mode: 'once' | 'script' | 'prompt' = 'once';
  /** At the prompt, and in a script with `--keep-state`. */
  session: ShellSession | undefined;
  versionStrict = true;
  lastStatus = 0;
  /** No further line is to run. */
  leaving = false;
  /** Ctrl-C interrupted the current line, so the lines that were pasted with it are dropped. */
  interrupted = false;
  /** The foreground command's output waits for this. */
  outputHold: Promise<unknown> | undefined;
  /** The commands that this session stopped waiting for. */
  readonly detached: RemoteJob[] = [];
  readonly forwardings = new Set<Forwarding>();
  readonly watches = new Map<number, BackgroundCopy>();
  /** Whether this session has started a job, or stopped waiting for a command. */
  hasBackgroundJobs = false;
  /** Reads the answer to a question from the script, when there is one. */
  nextScriptLine: (() => Promise<string | undefined>) | undefined;

  #terminal: Terminal | undefined;
  #initialModes: TerminalModes | undefined;
  #connection: Connection | undefined;
  #foreground: RemoteJob | undefined;
  #activity: string | undefined;
  readonly #closing = new AbortController();

  constructor(
    readonly target: Target,
    private readonly plain: UserIo,
  ) {}

  get io(): UserIo {
    return this.#terminal ?? this.plain;
  }

  get isWatching(): boolean {
    return this.watches.size > 0;
  }

  /** Whether a person is at the keys. In a script, stdin holds the script. */
  get isInteractive(): boolean {
    return this.mode !== 'script' && canUseTerminal();
  }

  /** The variables that this session's lines have set or removed. */
  get variablesSet(): string[] {
    const connection = this.#connection;
    return Object.keys({ ...connection?.cwdAndEnv.env, ...connection?.snapshot.state?.lines?.env });
  }

  /** Takes over the terminal, until the client ends. */
  async takeTerminal(): Promise<Terminal> {
    const { Terminal } = await import('../terminal/terminal.js');
    if (this.#closing.signal.aborted) throw new Interrupted();
    // Read the terminal's modes before raw mode replaces them: a later command's terminal is to copy them.
    if (this.mode === 'prompt' && !this.#terminal) this.#initialModes ??= readTerminalModes();
    return (this.#terminal ??= new Terminal(this.plain));
  }

  /** The modes that the user's terminal had before the client took it over, if the server can set them. */
  modesFor(connection: Connection): TerminalModes | undefined {
    if (!connection.supports('terminal-modes')) return undefined;
    if (!this.#terminal) this.#initialModes ??= readTerminalModes();
    return this.#initialModes;
  }

  /** Connects at first use, so that `help` and the like need no server. `early` is as in `Connection.open`. */
  async connect({ early = false } = {}): Promise<Connection> {
    if (this.#connection) return this.#connection;
    const { dir, fromWithin, remembered, advice, ...options } = this.target;
    const say = (text: string): void => this.io.say(text);
    const { signal } = this.#closing;
    const opening =
      fromWithin?.() ??
      Connection.open(dir, { ...options, early, isForLines: this.mode !== 'once', signal, onWait: say, onNotice: say });
    const connection = await this.wait(opening).catch((error: unknown) => {
      if (advice && error instanceof FakeCmdError) error.message += `\n${advice}`;
      throw error;
    });
    if (remembered) Object.assign(connection, { cwdAndEnv: { cwd: remembered.cwd }, profile: remembered.profile });
    this.#connection = connection;
    connection.on('state', () => this.#showStatus());
    connection.on('output', (stream, data) => this.io.write(stream, data).catch(ignore));
    connection.on('notice', say);
    connection.on('job', (job) => explainIfQueued(connection, job, (text) => this.leaving || say(text)));
    connection.welcomed.then(() => connection.server.warnings.forEach(say), ignore);
    return connection;
  }

  /** A request that Ctrl-C can give up. */
  async request<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.wait((await this.connect()).request(method, params));
  }

  /** Waits for something that may take for ever, such as an answer from the server, or throws at Ctrl-C. */
  wait<T>(work: Promise<T>): Promise<T> {
    const { promise, resolve, reject } = deferred<T>();
    const giveUp = (): void => {
      this.interrupted = true;
      reject(new Interrupted());
    };
    work.then(resolve, reject);
    this.#closing.signal.addEventListener('abort', giveUp);
    const release = this.io.watch((control) => control === 'interrupt' && giveUp());
    return promise.finally(() => {
      release();
      this.#closing.signal.removeEventListener('abort', giveUp);
    });
  }

  /** As `wait`, for work on a job that is only watched. Ctrl-C leaves the job as it is. */
  waitOn<T>(job: RemoteJob, work: Promise<T>): Promise<T> {
    this.setForeground(job);
    return this.wait(work).finally(() => {
      job.detach();
      this.setForeground(undefined);
    });
  }

  /** Names the job that the status line is about. */
  setForeground(job: RemoteJob | undefined): void {
    this.#foreground?.off('state', this.#showStatus);
    this.#foreground = job?.on('state', this.#showStatus);
    this.#showStatus();
  }

  /** What the status line says when nothing is being waited for. */
  setActivity(activity: string | undefined): void {
    this.#activity = activity;
    this.#showStatus();
  }

  async close(): Promise<void> {
    this.leaving = true;
    for (const forwarding of this.forwardings) forwarding.close();
    for (const watch of this.watches.values()) watch.close().catch(ignore);
    this.restoreTerminal();
    await this.#connection?.close();
    this.#closing.abort();
  }

  restoreTerminal(): void {
    this.#terminal?.close();
  }

  readonly #showStatus = (): void => {
    if (this.#connection && !this.leaving)
      this.io.showStatus(statusText(this.#connection.state, this.#foreground) ?? this.#activity);
  };
}
