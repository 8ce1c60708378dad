import { Readable, Writable } from 'node:stream';
import { deferred, ignore, withTimeout } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { type Ending, endingWithoutExit } from '../../../protocol/messages/ending.js';
import type { Signal } from '../../../protocol/messages/spec.js';
import { SendWindow } from '../../../protocol/session/credit-window.js';
import type { LiveUsage } from '../../sandbox/limits/types.js';
import type { RunningCommand } from '../../sandbox/types.js';
import { NeverStarted, type OutputName } from '../types.js';
import type { FromWorker } from '../worker/messages.js';
import { WorkerProxy } from '../worker/proxy.js';
import { type AgentOrder, WINDOW_BYTES } from './agent.js';
import { endingFromSrun } from './endings.js';
import type { Slurm } from './programs.js';
import { Srun } from './srun.js';

/** How long Slurm may take to say whether a job has to wait, and a node to answer, before the job is cancelled. */
const ANSWER_TIMEOUT_MS = 10_000;

/** Grants the agent credit only for what its reader has taken, so that pausing it pauses the command. */
class NodeOutput extends Readable {
  #ungranted = 0;

  constructor(private readonly grant: (bytes: number) => void) {
    super();
  }

  receive(data: Buffer): void {
    this.#ungranted += data.length;
    if (this.destroyed || this.push(data)) this._read();
  }

  override _read(): void {
    if (this.#ungranted < WINDOW_BYTES / 4) return;
    this.grant(this.#ungranted);
    this.#ungranted = 0;
  }
}

/** Holds its writer up while a window's worth has not been taken by the command. */
function nodeInput(agent: WorkerProxy): Writable {
  const blocked: (() => void)[] = [];
  const window = new SendWindow(WINDOW_BYTES, () => blocked.pop()?.());
  return new Writable({
    write(data: Buffer, _encoding, done) {
      // The writer frees `data` once it is done, which empties it.
      const { length } = data;
      agent.input(data, () => window.grant(length));
      if (window.spend(length)) done();
      else blocked.push(done);
    },
    final(done) {
      agent.endInput();
      done();
    },
  });
}

/** The login node's side of one command that runs as a Slurm job. */
export class SlurmJob extends WorkerProxy {
  /** Resolves, and never rejects, once Slurm has the allocation back. */
  readonly ended: Promise<Ending>;
  /** Resolves with the job's id, if it has to wait. */
  readonly queued: Promise<string>;
  readonly #srun: Srun;
  readonly #started = deferred<RunningCommand>();
  /** Rejects with `NeverStarted`. */
  readonly started = this.#started.promise;
  readonly #stdin = nodeInput(this);
  readonly #outputs = { stdout: this.#openOutput('stdout'), stderr: this.#openOutput('stderr') };
  #allocation: { job?: string; node?: string } | undefined;
  #usage: LiveUsage = { cpuSeconds: null, memoryBytes: null };
  #startedAt: number | undefined;
  /** The ending that the agent sent. */
  #reported: (Ending & { shellReport?: unknown }) | undefined;
  /** The ending, if it is this side that had Slurm cancel the job. */
  #cancelledAs: Ending | undefined;

  constructor(
    slurm: Slurm,
    private readonly resources: string[],
    private readonly order: AgentOrder,
  ) {
    super();
    this.#srun = new Srun(slurm, resources);
    this.queued = this.#srun.queued.promise;
    this.connect(this.#srun.transport);
    this.ended = this.#srun.exited.then(() => this.#finish());
  }

  /** Cancels a job that waits. One that Slurm starts at once is left to get its signal, as on this machine. */
  async cancelIfQueued(): Promise<void> {
    const settled = this.started.catch(ignore);
    await withTimeout(ANSWER_TIMEOUT_MS, Promise.race([this.queued, settled]));
    if (this.#allocation) await withTimeout(ANSWER_TIMEOUT_MS, settled);
    if (this.#startedAt === undefined) this.#cancel(endingWithoutExit('cancelled', 'cancelled while it was queued'));
  }

  /** Ends it, whether it waits or runs. */
  async kill(): Promise<void> {
    await this.cancelIfQueued();
    this.signal('SIGKILL');
    await this.ended;
  }

  override signal(signal: Signal): void {
    super.signal(signal);
    if (signal !== 'SIGKILL') return;
    const unanswered = endingWithoutExit('cancelled', 'cancelled through Slurm, since its node did not answer');
    const ended = withTimeout(ANSWER_TIMEOUT_MS, this.ended);
    background(ended.then((ending) => ending ?? this.#cancel(this.#reported ?? unanswered)));
  }

  protected onMessage(message: FromWorker, bytes: Buffer): void {
    switch (message.type) {
      case 'hello':
        if (this.#cancelledAs) return;
        this.#allocation = message;
        return this.send({ type: 'order', order: this.order });
      case 'started':
        this.#startedAt = performance.now();
        return this.#started.resolve(this.#command(message.enforcement, message.memoryCap ?? Infinity));
      case 'output':
        return this.#outputs[message.stream].receive(bytes);
      case 'usage':
        return void (this.#usage = message.usage ?? this.#usage);
      case 'ended':
        this.#reported = message.ending && { ...message.ending, shellReport: message.shellReport };
    }
  }

  protected onOtherFormat(): void {
    this.#cancel(endingWithoutExit('not-started', 'fake-cmd was upgraded while the job waited\nStart the job again.'));
  }

  #cancel(ending: Ending): void {
    this.#cancelledAs ??= ending;
    background(this.#srun.cancel());
  }

  #openOutput(stream: OutputName): NodeOutput {
    return new NodeOutput((bytes) => this.send({ type: 'taken', stream, bytes }));
  }

  #command(enforcement: string[], memoryCap: number): RunningCommand {
    const { terminal, input } = this.order.spec;
    const { job, node } = this.#allocation ?? {};
    return {
      stdin: terminal || input ? this.#stdin : undefined,
      stdout: this.#outputs.stdout,
      stderr: terminal ? undefined : this.#outputs.stderr,
      batchJob: job,
      enforcement: [
        `node: ${node}, as Slurm job ${job} with ${this.resources.join(' ') || "the cluster's defaults"}`,
        ...enforcement.map((line) => line.replace(/enforced by the server$/, 'enforced by fake-cmd on the node')),
      ],
      ended: this.ended,
      memoryCap,
      usage: () => this.#usage,
      signal: (signal) => this.signal(signal),
      resize: (size) => this.resize(size),
      readsKeys: () => this.readsKeys(),
    };
  }

  #finish(): Ending {
    const ending =
      this.#cancelledAs ?? endingFromSrun(this.#srun.stderr, this.#reported, this.#startedAt !== undefined);
    this.#started.reject(new NeverStarted(ending));
    this.onGone();
    this.#stdin.destroy();
    for (const stream of Object.values(this.#outputs)) stream.push(null);
    if (this.#startedAt === undefined) return ending;
    const {
      wallSeconds = (performance.now() - this.#startedAt) / 1000,
      cpuSeconds = this.#usage.cpuSeconds,
      peakMemoryBytes = null,
    } = this.#reported ?? {};
    return { ...ending, wallSeconds, cpuSeconds, peakMemoryBytes };
  }
}
