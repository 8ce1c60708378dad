import { background, reportUnexpected } from '../../common/background.js';
import { deferred, ignore } from '../../common/async.js';
import { errorCode, errorMessage, shorten } from '../../common/errors.js';
import { endingWithoutExit, HUNG_UP, type Ending } from '../../protocol/messages/ending.js';
import { OutputWriter } from '../../protocol/output/writer.js';
import type { Signal, TerminalSize } from '../../protocol/messages/spec.js';
import type { Screen, Usage } from '../../protocol/messages/requests.js';
import type { Folder } from '../../protocol/share/folder.js';
import { MODES, newId } from '../../protocol/share/layout.js';
import { retryTransient } from '../../protocol/share/filesystem.js';
import type { RunningCommand, Sandbox } from '../sandbox/types.js';
import { survivorsRequest, withSurvivors } from './survivors.js';
import { PromptKeys } from './prompt-keys.js';
import { Recording } from './recording.js';
import type { ScreenModel } from './screen.js';
import { HANG_UP_GRACE_MS, LOST_WITH_SERVER, NeverStarted } from './types.js';
import type { OutputFlow, Runner, RunnerListener, RunRequest } from './types.js';

export interface RunnerContext {
  sandbox: Pick<Sandbox, 'start'>;
  /** `jobs/` on the share. */
  folder: Folder;
  /** The share is full or away, and a write is waiting for it. */
  onTrouble(error: unknown): void;
}

/** ssh says nothing of a signal that has ended its command, and a command that traps it may exit with 0. */
function endingOfStopped(ending: Ending): Ending {
  const message = 'stopped: the server has shut down, or job stop has ended the command';
  return { message, ...ending, status: ending.status || 255 };
}

/** Output was thrown away, so a client that comes back must not get the command's own status, which may be 0. */
function endingOfHungUp(ending: Ending): Ending {
  if (ending.reason !== 'exited') return { ...ending, message: ending.message ?? HUNG_UP };
  return { ...endingWithoutExit('lost', HUNG_UP), wallSeconds: ending.wallSeconds };
}

/** An ending must fit in one record of the log, and its message may quote a client's text of any length. */
function shortened(ending: Ending): Ending {
  return ending.message ? { ...ending, message: shorten(ending.message) } : ending;
}

/** A command in a container of this process, with its log on the share. */
export class LocalRunner implements Runner {
  readonly #command = deferred<RunningCommand>();
  /** Any signal ends the wait for room on the share, or in a batch queue. */
  readonly #signalled = new AbortController();
  /** The command, from its start to its end. */
  #running: RunningCommand | undefined;
  #recording: Recording | undefined;
  #screen: ScreenModel | undefined;
  #keys: PromptKeys | undefined;
  #flow: OutputFlow = {};
  #hungUp = false;
  #wasStopped = false;
  #midLine = false;
  #logError: unknown;
  #serverLeaving = false;

  /** With `survivors`, it starts nothing, and follows those processes of another command. */
  constructor(
    private readonly request: RunRequest,
    private readonly context: RunnerContext,
    private readonly listener: RunnerListener,
    private readonly survivors?: RunningCommand,
  ) {
    background(this.#run());
  }

  signal(signal: Signal): void {
    this.#signalled.abort();
    this.#withCommand((command) => command.signal(signal));
  }

  stop(signal: Signal, graceMs: number): void {
    // What was started with nohup may outlive SIGHUP, but no other way of stopping the job.
    if (signal !== 'SIGHUP') this.#withCommand((command) => command.forbidSurvivors?.());
    this.#wasStopped = true;
    this.signal(signal);
    this.#withCommand((command) => {
      const force = setTimeout(() => command.signal('SIGKILL'), graceMs);
      background(command.ended.finally(() => clearTimeout(force)));
    });
  }

  async leave(): Promise<'ending'> {
    this.#serverLeaving = true;
    this.stop('SIGTERM', HANG_UP_GRACE_MS);
    return 'ending';
  }

  hangUp(): void {
    this.#hungUp = true;
    this.#recording?.discard();
    this.stop('SIGHUP', HANG_UP_GRACE_MS);
    this.#running?.disconnect?.();
  }

  disconnect(): boolean {
    if (!this.#running?.disconnect) return false;
    this.#running.disconnect();
    this.#withCommand(({ stdin, stdout, stderr }) => {
      stdin?.end();
      stdout.destroy();
      stderr?.destroy();
    });
    return true;
  }

  closeStdout(): void {
    this.#withCommand((command) => {
      if (!command.disconnect) return command.signal('SIGPIPE');
      command.disconnect();
      command.stdout.destroy();
    });
  }

  resize(size: TerminalSize): void {
    this.#withCommand((command) => {
      this.#screen?.resize(size);
      command.resize(size);
    });
  }

  input(bytes: Buffer, taken: () => void): void {
    this.#midLine = bytes.at(-1) !== 0x0a;
    const pass = ({ stdin }: RunningCommand): void => {
      if (this.#keys) this.#keys.input(bytes, taken);
      else if (stdin?.writable) stdin.write(bytes, () => taken());
      else taken();
    };
    background(this.#command.promise.then(pass, taken));
  }

  /** A terminal's input can't be closed, so this types Ctrl-D: twice in mid-line, where the first only flushes. */
  endInput(): void {
    const keys = this.#midLine ? '\x04\x04' : '\x04';
    this.#withCommand(({ stdin }) => (this.request.spec.terminal ? stdin?.write(keys) : stdin?.end()));
  }

  setFlow(flow: OutputFlow): void {
    this.#flow = flow;
    this.#recording?.setFlow(flow);
  }

  async usage(): Promise<Usage | undefined> {
    const command = this.#recording && (await this.#command.promise);
    return command && { ...command.usage(), memoryCap: command.memoryCap };
  }

  async screen(): Promise<Screen | undefined> {
    await this.#command.promise.catch(ignore);
    return this.#screen?.snapshot();
  }

  #withCommand(use: (command: RunningCommand) => void): void {
    background(this.#command.promise.then(use, ignore));
  }

  /** The log is created exclusively, so only one process on any host gets to run the job. The others get EEXIST. */
  async #run(): Promise<void> {
    const { id, key, lifetime } = this.request;
    const { folder: jobs, onTrouble } = this.context;
    const retry = { onTrouble, signal: this.#signalled.signal };
    let folder: Folder | undefined;
    let output: OutputWriter;
    try {
      const own = (folder = await retryTransient(() => jobs.ensureChild(id, MODES.folder), retry));
      output = await retryTransient(() => OutputWriter.create(own, Buffer.from(key, 'hex'), onTrouble), retry);
      // A log that is kept never has chunks past its end, which release 0.1.0 would take for its newest.
      output.log.makesSpares = lifetime === 'pipe';
    } catch (error) {
      this.#command.reject(error);
      this.#killSurvivors();
      await folder?.close();
      const claimed = errorCode(error) === 'EEXIST';
      const reason = this.#signalled.signal.aborted ? 'cancelled' : 'not-started';
      this.listener.ended(
        claimed
          ? undefined
          : endingWithoutExit(reason, `not started, since the share can't take its output: ${errorMessage(error)}`),
      );
      return this.listener.recorded(claimed ? 'broken' : 'none');
    }
    const own = shortened(await this.#follow(output).catch((error: unknown) => this.#giveUp(error)));
    const ending = await this.#passOnSurvivors(own);
    this.listener.ended(ending);
    const log = await output.end(ending, { trim: lifetime !== 'pipe' }).then(
      () => 'complete' as const,
      () => 'broken' as const,
    );
    this.#recording?.setFlow(this.#flow);
    await folder.close();
    this.listener.recorded(this.#recording ? log : 'none');
  }

  async #follow(output: OutputWriter): Promise<Ending> {
    const { spec, confinement, owner, lifetime } = this.request;
    let command: RunningCommand;
    try {
      if (spec.terminal && lifetime !== 'pipe')
        this.#screen = new (await import('./screen.js')).ScreenModel(spec.terminal);
      command =
        this.survivors ??
        (await this.context.sandbox.start(spec, confinement, {
          owner,
          keepSurvivors: true,
          signal: this.#signalled.signal,
          onPending: (job) => this.listener.pending(job),
        }));
    } catch (error) {
      this.#command.reject(error);
      return error instanceof NeverStarted ? error.ending : endingWithoutExit('not-started', errorMessage(error));
    }
    command.stdin?.on('error', ignore);
    if (spec.terminal?.prompt) this.#keys = new PromptKeys(command, (...step) => this.listener.interrupted?.(...step));
    this.#command.resolve((this.#running = command));
    const discard = this.#hungUp || (spec.discardOutput ?? false);
    this.#recording = new Recording(command, output, {
      discard,
      screen: this.#screen,
      onOutput: (stream, data) => this.listener.output?.(stream, data),
      onBroken: (error) => this.#loseOutput(error),
    });
    this.#recording.setFlow(this.#flow);
    const { enforcement, batchJob: job } = command;
    this.listener.started({ enforcement, slurm: job ? { job, at: new Date().toISOString() } : undefined });
    const ending = await this.#recording.ended;
    this.#running = undefined;
    if (this.#keys) this.listener.leftKeys?.(await this.#keys.unread());
    // No client is reading a detached job's log, so only its ending can say that the last writes failed.
    if (lifetime === 'detached') await output.log.drain().catch((error: unknown) => (this.#logError = error));
    if (this.#serverLeaving) return { ...endingWithoutExit('lost', LOST_WITH_SERVER), wallSeconds: ending.wallSeconds };
    if (this.#logError === undefined && this.#hungUp) return endingOfHungUp(ending);
    if (this.#logError === undefined) return this.#wasStopped && spec.likeSshd ? endingOfStopped(ending) : ending;
    const message = `its output could not be written to the share: ${errorMessage(this.#logError)}`;
    return lifetime === 'detached'
      ? { ...ending, message }
      : endingWithoutExit('lost', `the command was ended, since ${message}`);
  }

  async #passOnSurvivors(ending: Ending): Promise<Ending> {
    const survivors = this.#recording && (await this.#command.promise).survivors?.();
    if (!survivors) return ending;
    const request = survivorsRequest(this.request, newId());
    await this.listener.survived(request, survivors);
    const { likeSshd, terminal } = this.request.spec;
    // A program that starts a daemon over ssh expects nothing on stderr.
    return likeSshd && !terminal ? { ...ending, survivorsJob: request.id } : withSurvivors(ending, request);
  }

  /** Survivors that can't be given a log would otherwise run on unlisted. */
  #killSurvivors(): void {
    this.survivors?.signal('SIGKILL');
    this.survivors?.stdout.destroy();
    this.survivors?.stderr?.destroy();
  }

  /** A job has to end, whatever went wrong, or it would keep its client and its slot for ever. */
  #giveUp(error: unknown): Ending {
    reportUnexpected(error);
    this.#recording?.discard();
    this.signal('SIGKILL');
    return endingWithoutExit('lost', `lost: the server could not follow the command: ${errorMessage(error)}`);
  }

  /** A detached job goes on without its log, since it may hold days of work. */
  #loseOutput(error: unknown): void {
    this.#logError = error;
    if (this.request.lifetime !== 'detached') this.hangUp();
  }
}
