import { deferred, ignore } from '../../../protocol/deadline.js';
import { errorCode, errorMessage } from '../../../protocol/errors.js';
import { free } from '../../../protocol/heap.js';
import { endingWithoutExit, type Ending } from '../../../protocol/job/ending.js';
import { OutputWriter } from '../../../protocol/job/output-writer.js';
import type { Signal, TerminalSize } from '../../../protocol/job/spec.js';
import type { Screen, Usage } from '../../../protocol/messages/requests.js';
import type { Folder } from '../../../protocol/share/folder.js';
import { MODES } from '../../../protocol/share/layout.js';
import { persist } from '../../../protocol/share/persist.js';
import { type Contained, NeverStarted, type Sandbox } from '../../sandbox/types.js';
import { Recording } from './recording.js';
import type { ScreenModel } from './screen.js';
import {
  HANG_UP_GRACE_MS,
  HUNG_UP,
  LOST_WITH_SERVER,
  type Execution,
  type ExecutionListener,
  type Pace,
  type Work,
} from './types.js';

export interface Workplace {
  sandbox: Sandbox;
  /** `jobs/` on the share. */
  folder: Folder;
  /** The share is full or away, and a write is waiting for it. */
  onTrouble(error: unknown): void;
}

/** Its client may yet come back and read the log, and must not take what is there for the whole. */
function endingOfHungUp(ending: Ending): Ending {
  if (ending.reason !== 'exited') return { ...ending, message: ending.message ?? HUNG_UP };
  return { ...endingWithoutExit('lost', HUNG_UP), wallSeconds: ending.wallSeconds };
}

/** A command in a container of this process, with its log on the share. */
export class LocalExecution implements Execution {
  readonly #command = deferred<Contained>();
  /** Gives up waiting for room to make the log, or for Slurm. */
  readonly #signalled = new AbortController();
  #recording: Recording | undefined;
  #screen: ScreenModel | undefined;
  #pace: Pace = {};
  #hungUp = false;
  #inLine = false;
  #broken: unknown;
  #left = false;

  constructor(
    private readonly work: Work,
    private readonly workplace: Workplace,
    private readonly listener: ExecutionListener,
  ) {
    void this.#run();
  }

  signal(signal: Signal): void {
    this.#signalled.abort();
    this.#withCommand((command) => command.signal(signal));
  }

  stop(signal: Signal, graceMs: number): void {
    this.signal(signal);
    this.#withCommand((command) => {
      const force = setTimeout(() => command.signal('SIGKILL'), graceMs);
      void command.ended.then(() => clearTimeout(force));
    });
  }

  async leave(): Promise<'ending'> {
    this.#left = true;
    this.stop('SIGTERM', HANG_UP_GRACE_MS);
    return 'ending';
  }

  hangUp(): void {
    this.#hungUp = true;
    this.#recording?.discard();
    this.stop('SIGHUP', HANG_UP_GRACE_MS);
  }

  resize(size: TerminalSize): void {
    this.#withCommand((command) => {
      this.#screen?.resize(size);
      command.resize(size);
    });
  }

  input(bytes: Buffer, taken: () => void): void {
    this.#inLine = bytes.at(-1) !== 0x0a;
    const written = (error?: Error | null): void => {
      taken();
      if (!error) free(bytes);
    };
    this.#command.promise.then(({ stdin }) => (stdin?.writable ? void stdin.write(bytes, written) : taken()), taken);
  }

  /** A terminal has no closed state. Ctrl-D ends its input, after one more that sends an unfinished line. */
  endInput(): void {
    const keys = this.#inLine ? '\x04\x04' : '\x04';
    this.#withCommand(({ stdin }) => (this.work.spec.terminal ? stdin?.write(keys) : stdin?.end()));
  }

  pace(pace: Pace): void {
    this.#pace = pace;
    this.#recording?.pace(pace);
  }

  async usage(): Promise<Usage | undefined> {
    const command = this.#recording && (await this.#command.promise);
    return command && { ...command.usage(), memoryCap: command.memoryCap };
  }

  async screen(): Promise<Screen | undefined> {
    await this.#command.promise.catch(ignore);
    return this.#screen?.snapshot();
  }

  #withCommand(use: (command: Contained) => void): void {
    this.#command.promise.then(use, ignore);
  }

  /** Making the log is what claims a job. Only one process on any host can, so nothing ever runs twice. */
  async #run(): Promise<void> {
    const { id, key, lifetime } = this.work;
    const { folder: jobs, onTrouble } = this.workplace;
    const persistence = { onTrouble, signal: this.#signalled.signal };
    let folder: Folder | undefined;
    let output: OutputWriter;
    try {
      const own = (folder = await persist(() => jobs.ensureChild(id, MODES.folder), persistence));
      output = await persist(() => OutputWriter.create(own, Buffer.from(key, 'hex'), onTrouble), persistence);
    } catch (error) {
      this.#command.reject(error);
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
    const ending = await this.#follow(output);
    this.listener.ended(ending);
    const log = await output.end(ending, { trim: lifetime !== 'pipe' }).then(
      () => 'complete' as const,
      () => 'broken' as const,
    );
    this.#recording?.pace(this.#pace);
    await folder.close();
    this.listener.recorded(this.#recording ? log : 'none');
  }

  async #follow(output: OutputWriter): Promise<Ending> {
    const { spec, confinement, lifetime } = this.work;
    let command: Contained;
    try {
      if (spec.terminal && lifetime !== 'pipe')
        this.#screen = new (await import('./screen.js')).ScreenModel(spec.terminal);
      command = await this.workplace.sandbox.start(spec, confinement, {
        signal: this.#signalled.signal,
        onPending: (job) => this.listener.pending(job),
      });
    } catch (error) {
      this.#command.reject(error);
      return error instanceof NeverStarted ? error.ending : endingWithoutExit('not-started', errorMessage(error));
    }
    command.stdin?.on('error', ignore);
    this.#command.resolve(command);
    const discard = this.#hungUp || (spec.discardOutput ?? false);
    this.#recording = new Recording(command, output, {
      discard,
      screen: this.#screen,
      onBroken: (error) => this.#loseOutput(error),
    });
    this.#recording.pace(this.#pace);
    const { enforcement, slurmJob: job } = command;
    this.listener.started({ enforcement, slurm: job ? { job, at: new Date().toISOString() } : undefined });
    const ending = await this.#recording.ended;
    // Nobody reads a detached job's log as it ends, so its ending has to say if that is not whole.
    if (lifetime === 'detached') await output.log.drain().catch((error: unknown) => (this.#broken = error));
    if (this.#left) return { ...endingWithoutExit('lost', LOST_WITH_SERVER), wallSeconds: ending.wallSeconds };
    if (this.#broken === undefined) return this.#hungUp ? endingOfHungUp(ending) : ending;
    const message = `its output could not be written to the share: ${errorMessage(this.#broken)}`;
    return lifetime === 'detached'
      ? { ...ending, message }
      : endingWithoutExit('lost', `the command was ended, since ${message}`);
  }

  /** Days of work are worth more than their log, so a detached job goes on. */
  #loseOutput(error: unknown): void {
    this.#broken = error;
    if (this.work.lifetime !== 'detached') this.hangUp();
  }
}
