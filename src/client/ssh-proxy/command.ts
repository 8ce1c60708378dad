import { finished } from 'node:stream/promises';
import type { ServerChannel } from 'ssh2';
import { deferred, ignore, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import { errorMessage } from '../../common/errors.js';
import type { Ending } from '../../protocol/messages/ending.js';
import type { JobSpec, Signal, TerminalSize } from '../../protocol/messages/spec.js';
import type { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';
import { explainIfQueued } from '../foreground/queue-notice.js';
import { statusText } from '../foreground/shell.js';
import { SSH_FAILURE_STATUS } from '../terminal/failures.js';
import { ownMessage, type Stream } from '../terminal/user-io.js';
import type { ProxyContext } from './context.js';

/** The signals that RFC 4254 has a name for. Death by another is reported as the status 128 + N. */
const NAMED_SIGNAL = /^SIG(ABRT|ALRM|FPE|HUP|ILL|INT|KILL|PIPE|QUIT|SEGV|TERM|USR[12])$/;
/** How long a command whose client has left may take to start, and to be sent the rest of its input. */
const LAST_INPUT_MS = 5000;

/** The spec with as much of sshd's behaviour as this server has. */
function likeSshd({ terminal, ...spec }: JobSpec, connection: Connection): JobSpec {
  const modes = connection.supports('terminal-modes') ? terminal?.modes : undefined;
  return {
    ...spec,
    input: true,
    ...(terminal && { terminal: { ...terminal, modes }, killDisabled: true }),
    ...(connection.supports('pid') && { interactive: true }),
    ...(connection.supports('job-command') && { jobCommand: true }),
    ...(connection.supports('like-sshd') && { likeSshd: true }),
  };
}

/** A command on the server, joined to an ssh channel. */
export class ChannelCommand {
  /** Resolves, and never rejects, once the command has ended or has been left. */
  readonly done: Promise<void>;
  readonly #started = deferred<{ job: RemoteJob; connection: Connection }>();
  /** ssh2 can hold back only one write of a channel, so stdout and stderr take turns. */
  #written: Promise<unknown> = Promise.resolve();
  #isOver = false;

  constructor(
    private readonly channel: ServerChannel,
    specOf: () => JobSpec,
    private readonly hasTerminal: boolean,
    private readonly context: ProxyContext,
  ) {
    for (const stream of [channel, channel.stderr]) stream.on('error', ignore);
    const stopListening = context.notices.listen(this.say);
    const ended = this.#run(specOf).catch((error: unknown) => {
      this.#started.reject(error);
      this.say(errorMessage(error));
      return SSH_FAILURE_STATUS;
    });
    this.done = ended.then((exit) => {
      this.#isOver = true;
      stopListening();
      if (exit !== undefined) background(this.#written.then(() => this.#exit(exit)));
    });
  }

  readonly say = (text: string): void => {
    // The client's terminal is raw while its command has one.
    background(this.#write('stderr', ownMessage(text).replaceAll('\n', this.hasTerminal ? '\r\n' : '\n')));
  };

  signal(signal: Signal): void {
    this.#withJob((job) => job.signal(signal));
  }

  resize(size: TerminalSize): void {
    this.#withJob((job) => job.resize(size));
  }

  closeStdout(): void {
    this.#withJob((job, connection) => (connection.supports('like-sshd') ? job.closeStdout() : job.signal('SIGPIPE')));
  }

  /** The client has closed the channel. As with sshd, a command that it has only just sent still runs, with its input. */
  leave(): void {
    this.#withJob(async (job, connection) => {
      if (!connection.supports('like-sshd')) return job.hangUp();
      const waits = connection.state !== 'connected' || job.state === 'queued';
      if (!waits) await withTimeout(connection.patience(LAST_INPUT_MS), this.#inputSent(job));
      // A command that has missed some input could otherwise succeed with a wrong result.
      if (job.stdin.writableLength + this.channel.readableLength > 0) job.hangUp();
      else job.disconnect();
    });
  }

  #inputSent(job: RemoteJob): Promise<unknown> {
    if (!this.hasTerminal) return finished(job.stdin).catch(ignore);
    return new Promise((resolve) => (job.state === 'sent' ? job.once('state', () => resolve(job)) : resolve(job)));
  }

  #withJob(use: (job: RemoteJob, connection: Connection) => unknown): void {
    background(this.#started.promise.then(({ job, connection }) => this.#isOver || use(job, connection), ignore));
  }

  /** Resolves with an exit status or a signal, or with undefined after `leave`. */
  async #run(specOf: () => JobSpec): Promise<number | string | undefined> {
    const connection = await this.context.remote.connect();
    const job = connection.start(likeSshd(specOf(), connection), { lifetime: 'pipe', toTerminal: this.hasTerminal });
    this.#started.resolve({ job, connection });
    // Under sshd, a terminal never sees the end of the client's input.
    this.channel.pipe(job.stdin, { end: !this.hasTerminal });
    const sayState = (): void => {
      const text = statusText(connection.state, undefined);
      if (text) this.say(text);
    };
    sayState();
    connection.on('state', sayState);
    explainIfQueued(connection, job, this.say);
    const ending = await job
      .read((stream, data) => this.#write(stream, data))
      .finally(() => connection.off('state', sayState));
    return ending && this.#report(ending);
  }

  #report({ reason, signal, status, message, hint }: Ending): number | string {
    const words = [message, hint].filter(Boolean).join('\n');
    if (words) this.say(words);
    return reason === 'signal' && signal && NAMED_SIGNAL.test(signal) ? signal : status;
  }

  /** Never settles if the client closes the channel meanwhile. */
  async #write(stream: Stream, data: Buffer | string): Promise<void> {
    const target = stream === 'stdout' ? this.channel : this.channel.stderr;
    await (this.#written = this.#written.then(() => new Promise((resolve) => target.write(data, resolve))));
    await this.context.socket.congestion;
  }

  #exit(exit: number | string): void {
    if (typeof exit === 'number') this.channel.exit(exit);
    else this.channel.exit(exit, false);
    this.channel.end();
  }
}
