import { deferred, ignore } from '../../protocol/deadline.js';
import { errorMessage } from '../../protocol/errors.js';
import { endingWithoutExit, type Ending } from '../../protocol/job/ending.js';
import { OutputWriter } from '../../protocol/job/output-writer.js';
import type { JobSpec, Signal, TerminalSize } from '../../protocol/job/spec.js';
import type { Folder } from '../../protocol/share/folder.js';
import { MODES } from '../../protocol/share/layout.js';
import { persist } from '../../protocol/share/persist.js';
import type { Contained, Sandbox } from '../sandbox/types.js';
import { Recording } from './recording.js';

const HANG_UP_GRACE_MS = 2000;

export interface Workplace {
  sandbox: Sandbox;
  /** `jobs/` on the share. */
  folder: Folder;
  /** The share is full or away, and a write is waiting for it. */
  onTrouble(error: unknown): void;
}

export interface Work {
  id: string;
  key: Buffer;
  spec: JobSpec;
  /** Whether the output stays on the share once it has been read. */
  keepOutput: boolean;
}

export interface ExecutionListener {
  /** The command runs, and its log exists. */
  started(enforcement: string[]): void;
  /** No process is left. */
  ended(ending: Ending): void;
}

/** One run of a command: its container, and its log on the share. */
export class Execution {
  /** Resolves when nothing more will be written, with whether the log got its last record. */
  readonly recorded: Promise<boolean>;
  readonly #command = deferred<Contained>();
  #recording: Recording | undefined;
  #output: OutputWriter | undefined;
  #limit = Infinity;
  #hungUp = false;
  #inLine = false;
  #broken: unknown;

  constructor(
    private readonly work: Work,
    private readonly workplace: Workplace,
    private readonly listener: ExecutionListener,
  ) {
    this.recorded = this.#run();
  }

  signal(signal: Signal): void {
    this.#withCommand((command) => command.signal(signal));
  }

  resize(size: TerminalSize): void {
    this.#withCommand((command) => command.resize(size));
  }

  /** `taken` is called once the command has the bytes, or is known not to want them. */
  input(bytes: Buffer, taken: () => void): void {
    this.#inLine = bytes.at(-1) !== 0x0a;
    this.#command.promise.then(({ stdin }) => (stdin?.writable ? void stdin.write(bytes, taken) : taken()), taken);
  }

  /** A terminal has no closed state. Ctrl-D ends its input, after one more that sends an unfinished line. */
  endInput(): void {
    const keys = this.#inLine ? '\x04\x04' : '\x04';
    this.#withCommand(({ stdin }) => (this.work.spec.terminal ? stdin?.write(keys) : stdin?.end()));
  }

  /** Pauses the command at `limit`. Output before `shown` has been read, and goes unless it is to be kept. */
  pace(limit: number, shown: number): void {
    this.#limit = limit;
    this.#recording?.holdAt(limit);
    if (!this.work.keepOutput) this.#output?.dropBefore(shown);
  }

  /** As when a terminal closes, and then by force. */
  hangUp(): void {
    this.#hungUp = true;
    this.#recording?.discard();
    this.stop('SIGHUP', HANG_UP_GRACE_MS);
  }

  stop(signal: Signal, graceMs: number): void {
    this.#withCommand((command) => {
      command.signal(signal);
      const force = setTimeout(() => command.signal('SIGKILL'), graceMs);
      void command.ended.then(() => clearTimeout(force));
    });
  }

  #withCommand(use: (command: Contained) => void): void {
    this.#command.promise.then(use, ignore);
  }

  async #run(): Promise<boolean> {
    const { id, key, spec, keepOutput } = this.work;
    const { sandbox, folder: jobs, onTrouble } = this.workplace;
    sandbox.start(spec).then(this.#command.resolve, this.#command.reject);
    this.#withCommand(({ stdin }) => stdin?.on('error', ignore));
    let folder: Folder | undefined;
    try {
      const own = (folder = await persist(() => jobs.ensureChild(id, MODES.folder), { onTrouble }));
      this.#output = await persist(() => OutputWriter.create(own, key, onTrouble), { onTrouble });
    } catch (error) {
      await folder?.close();
      await this.#endWithoutLog(error);
      return false;
    }
    const ending = await this.#follow(this.#output);
    this.listener.ended(ending);
    const complete = await this.#output.end(ending, { trim: keepOutput }).then(
      () => true,
      () => false,
    );
    await folder.close();
    return complete;
  }

  async #follow(output: OutputWriter): Promise<Ending> {
    let command: Contained;
    try {
      command = await this.#command.promise;
    } catch (error) {
      return endingWithoutExit('not-started', errorMessage(error));
    }
    this.#recording = new Recording(
      command,
      output,
      this.#hungUp || (this.work.spec.discardOutput ?? false),
      (error) => {
        this.#broken = error;
        this.hangUp();
      },
    );
    this.#recording.holdAt(this.#limit);
    this.listener.started(command.enforcement);
    const ending = await this.#recording.ended;
    return this.#broken === undefined ? ending : lostOutput(this.#broken);
  }

  async #endWithoutLog(error: unknown): Promise<void> {
    const command = await this.#command.promise.catch(ignore);
    command?.signal('SIGKILL');
    command?.stdout.resume();
    command?.stderr?.resume();
    await command?.ended;
    this.listener.ended(lostOutput(error));
  }
}

function lostOutput(error: unknown): Ending {
  return endingWithoutExit(
    'lost',
    `the command was ended, since its output can't be written to the share: ${errorMessage(error)}`,
  );
}
