// Runs one of the client's own commands for one server, in a Shell of its own.
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { printableLines } from '../../../common/printable.js';
import { runWords } from '../../commands/line/run-line.js';
import type { Connection } from '../../connection/connection.js';
import type { OutputSink } from '../../connection/remote-job.js';
import { Shell, type Target } from '../../foreground/shell.js';
import type { Control, Release, Stream, UserIo } from '../../terminal/user-io.js';
import { inSlot, INTERRUPTED, type Attempt, type ServerResult } from './attempts.js';

/** Gives a command's output and messages to a sink. The first Ctrl-C interrupts whatever the command waits for. */
class CapturedIo implements UserIo {
  readonly isCaptured = true;
  lastMessage: string | undefined;
  #status: string | undefined;

  constructor(
    private readonly sink: OutputSink,
    private readonly stopping: AbortSignal,
  ) {}

  async write(stream: Stream, data: Buffer | string): Promise<void> {
    await this.sink(stream, Buffer.from(data));
  }

  say(message: string): void {
    this.lastMessage = message;
    this.#print(message);
  }

  showStatus(status: string | undefined): void {
    if (status !== undefined && status !== this.#status) this.#print(status);
    this.#status = status;
  }

  watch(onControl: (control: Control) => void): Release {
    const interrupt = (): void => onControl('interrupt');
    // The signal has no listener between two waits of a command.
    if (this.stopping.aborted) interrupt();
    this.stopping.addEventListener('abort', interrupt);
    return () => this.stopping.removeEventListener('abort', interrupt);
  }

  #print(message: string): void {
    this.write('stderr', `${printableLines(message)}\n`).catch(ignore);
  }
}

/** It has no input and no terminal, which all servers would have to share. */
class ServerShell extends Shell {
  override mode: Shell['mode'] = 'script';
  #connecting: Promise<Connection> | undefined;

  /** A failure is kept too, so that `--wait` is waited only once. */
  override connect(): Promise<Connection> {
    return (this.#connecting ??= super.connect());
  }

  override async takeTerminal(): Promise<never> {
    throw new FakeCmdError(
      'usage',
      "this needs the terminal, which --all can't give it\nName one server's folder instead.",
    );
  }
}

export function tableAttempt(target: Target, words: string[]): Attempt {
  return async (dir, shared, sink) => {
    const io = new CapturedIo(sink, shared.stopping);
    const shell = new ServerShell({ ...target, dir }, io);
    const run = async (): Promise<ServerResult> => {
      const began = performance.now();
      io.lastMessage = undefined;
      const status = await runWords(shell, words);
      if (shell.interrupted) return INTERRUPTED;
      const message = status === 0 ? null : (io.lastMessage ?? null);
      return { status, reason: 'exited', message, wallSeconds: (performance.now() - began) / 1000 };
    };
    try {
      // Without a server, the command decides: `doctor` says why, and `job list` reads the share.
      return await inSlot(await shell.connect().catch(ignore), shared, run);
    } finally {
      await shell.close();
    }
  };
}
