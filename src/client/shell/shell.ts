import { isatty } from 'node:tty';
import { deferred } from '../../protocol/deadline.js';
import { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';
import type { Forwarding } from '../forward/forwarding.js';
import type { Terminal } from '../terminal/terminal.js';
import { Interrupted } from './failures.js';
import type { Front } from './front.js';
import type { Target } from './invocation.js';
import { statusText } from './status.js';

/** Whether there are keys to read and a screen to draw on. */
export function canUseTerminal(): boolean {
  return isatty(0) && (isatty(2) || isatty(1));
}

/** What lasts from one line to the next. */
export class Shell {
  /** Where lines come from. Only with `once` is stdin free to be a command's input. */
  mode: 'once' | 'script' | 'prompt' = 'once';
  versionStrict = true;
  lastStatus = 0;
  /** No further line is to run. */
  leaving = false;
  /** The user broke into the present line, so the lines that were given with it are dropped. */
  interrupted = false;
  /** The commands that this session stopped waiting for. */
  readonly detached: RemoteJob[] = [];
  readonly forwardings = new Set<Forwarding>();
  /** Whether this session has started a job, or stopped waiting for a command. */
  hasBackgroundJobs = false;
  /** Reads the answer to a question from the script, when there is one. */
  nextScriptLine: (() => Promise<string | undefined>) | undefined;

  private terminal: Terminal | undefined;
  private connection: Connection | undefined;
  private foreground: RemoteJob | undefined;
  private activity: string | undefined;
  private readonly closing = new AbortController();

  constructor(
    readonly target: Target,
    private readonly plain: Front,
  ) {}

  get front(): Front {
    return this.terminal ?? this.plain;
  }

  /** Takes over the terminal, until the client ends. */
  async takeTerminal(): Promise<Terminal> {
    const { Terminal } = await import('../terminal/terminal.js');
    if (this.closing.signal.aborted) throw new Interrupted();
    return (this.terminal ??= new Terminal(this.plain));
  }

  /** Connects at first use, so that `help` and the like need no server. */
  async connect(): Promise<Connection> {
    if (this.connection) return this.connection;
    const { dir, ...options } = this.target;
    const say = (text: string): void => this.front.say(text);
    const { signal } = this.closing;
    const connection = await this.wait(Connection.open(dir, { ...options, signal, onWait: say, onNotice: say }));
    this.connection = connection;
    connection.on('link', () => this.showStatus());
    connection.server.warnings.forEach(say);
    return connection;
  }

  /** Waits for something that may take for ever, such as an answer from the server, or throws at Ctrl-C. */
  wait<T>(work: Promise<T>): Promise<T> {
    const { promise, resolve, reject } = deferred<T>();
    const giveUp = (): void => {
      this.interrupted = true;
      reject(new Interrupted());
    };
    work.then(resolve, reject);
    this.closing.signal.addEventListener('abort', giveUp);
    const release = this.front.watch((control) => control === 'interrupt' && giveUp());
    return promise.finally(() => {
      release();
      this.closing.signal.removeEventListener('abort', giveUp);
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
    this.foreground?.off('state', this.showStatus);
    this.foreground = job?.on('state', this.showStatus);
    this.showStatus();
  }

  /** What the status line says when nothing is being waited for. */
  setActivity(activity: string | undefined): void {
    this.activity = activity;
    this.showStatus();
  }

  async close(): Promise<void> {
    this.leaving = true;
    for (const forwarding of this.forwardings) forwarding.close();
    this.terminal?.close();
    await this.connection?.close();
    this.closing.abort();
  }

  private readonly showStatus = (): void => {
    if (this.connection && !this.leaving)
      this.front.showStatus(statusText(this.connection.link, this.foreground) ?? this.activity);
  };
}
