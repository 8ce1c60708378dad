import { deferred, ignore, within } from '../../../../protocol/deadline.js';
import { type Ending, endingWithoutExit } from '../../../../protocol/job/ending.js';
import type { Signal } from '../../../../protocol/job/spec.js';
import type { LiveUsage } from '../../caps/types.js';
import { type Contained, NeverStarted } from '../../types.js';
import type { Slurm } from './programs.js';
import { Srun } from './srun.js';
import { NodeInput, NodeOutput } from './streams.js';
import { type FromNode, type NodeOrder, WIRE_FORMAT } from './wire.js';
import { complaint, endedBySlurm, wasCancelled } from './words.js';

/** How long Slurm may take to say whether a job has to wait, and a node to answer, before the job is cancelled. */
const PATIENCE_MS = 10_000;
const UPGRADED = 'fake-cmd was upgraded while the job waited\nStart the job again.';
const NO_AGENT = /(execve\(\)|Cannot find module).*/;

/** One command as a Slurm job, seen from the login node. */
export class SlurmJob {
  /** Resolves, and never rejects, once the job has been given up. */
  readonly ended: Promise<Ending>;
  readonly #srun: Srun;
  readonly #started = deferred<Contained>();
  readonly #input: NodeInput;
  readonly #output: Record<'stdout' | 'stderr', NodeOutput>;
  #place: { job: string; node: string } | undefined;
  #usage: LiveUsage = { cpuSeconds: null, memoryBytes: null };
  #beganAt: number | undefined;
  #reported: Ending | undefined;
  /** The ending, if it is this side that had Slurm cancel the job. */
  #cancelledAs: Ending | undefined;

  constructor(
    slurm: Slurm,
    private readonly resources: string[],
    private readonly order: NodeOrder,
  ) {
    this.#srun = new Srun(slurm, resources, (message) => this.#take(message));
    const { send } = this.#srun;
    this.#input = new NodeInput(send);
    this.#output = { stdout: new NodeOutput('stdout', send), stderr: new NodeOutput('stderr', send) };
    this.ended = this.#srun.exited.then(() => this.#finish());
  }

  get queued(): Promise<string> {
    return this.#srun.queued;
  }

  /** Rejects with `NeverStarted`. */
  get started(): Promise<Contained> {
    return this.#started.promise;
  }

  /** Cancels a job that waits. One that Slurm starts at once is left to get its signal, as with any other driver. */
  async withdraw(): Promise<void> {
    const settled = this.started.catch(ignore);
    await within(PATIENCE_MS, Promise.race([this.queued, settled]));
    if (this.#place) await within(PATIENCE_MS, settled);
    if (this.#beganAt === undefined) this.#cancel(endingWithoutExit('cancelled', 'cancelled while it was queued'));
  }

  /** Whatever state it is in. */
  async kill(): Promise<void> {
    await this.withdraw();
    this.#signal('SIGKILL');
    await this.ended;
  }

  #cancel(ending: Ending): void {
    this.#cancelledAs ??= ending;
    void this.#srun.cancel();
  }

  #signal(signal: Signal): void {
    this.#srun.send({ type: 'signal', signal });
    if (signal !== 'SIGKILL') return;
    const unanswered = endingWithoutExit('cancelled', 'cancelled through Slurm, since its node did not answer');
    void within(PATIENCE_MS, this.ended).then((ending) => ending ?? this.#cancel(this.#reported ?? unanswered));
  }

  #take(message: FromNode): void {
    switch (message.type) {
      case 'hello':
        if (message.format !== WIRE_FORMAT) this.#cancel(endingWithoutExit('not-started', UPGRADED));
        if (this.#cancelledAs) return;
        this.#place = message;
        return this.#srun.send({ type: 'order', order: this.order });
      case 'started':
        this.#beganAt = performance.now();
        return this.#started.resolve(this.#contained(message.enforcement, message.memoryCap));
      case 'output':
        return this.#output[message.stream].arrive(Buffer.from(message.base64, 'base64'));
      case 'taken':
        return this.#input.widen(message.bytes);
      case 'usage':
        return void (this.#usage = message.usage);
      case 'refused':
        return void (this.#reported = endingWithoutExit('not-started', message.message));
      case 'ended':
        this.#reported = message.ending;
    }
  }

  #contained(enforcement: string[], memoryCap: number): Contained {
    const { terminal, input } = this.order.spec;
    const asked = this.resources.join(' ') || "the cluster's defaults";
    return {
      stdin: terminal || input ? this.#input : undefined,
      stdout: this.#output.stdout,
      stderr: terminal ? undefined : this.#output.stderr,
      slurmJob: this.#place?.job,
      enforcement: [
        `node: ${this.#place?.node}, as Slurm job ${this.#place?.job} with ${asked}`,
        ...enforcement.map((line) => line.replace(/enforced by the server$/, 'enforced by fake-cmd on the node')),
      ],
      ended: this.ended,
      memoryCap,
      usage: () => this.#usage,
      signal: (signal) => this.#signal(signal),
      resize: (size) => this.#srun.send({ type: 'resize', size }),
    };
  }

  #finish(): Ending {
    const ending = this.#cause();
    this.#started.reject(new NeverStarted(ending));
    // Lets a writer that is held up go on, to nowhere.
    this.#input.widen(Infinity);
    this.#input.destroy();
    for (const stream of Object.values(this.#output)) stream.push(null);
    if (this.#beganAt === undefined) return ending;
    const {
      wallSeconds = (performance.now() - this.#beganAt) / 1000,
      cpuSeconds = this.#usage.cpuSeconds,
      peakMemoryBytes = null,
    } = this.#reported ?? {};
    return { ...ending, wallSeconds, cpuSeconds, peakMemoryBytes };
  }

  #cause(): Ending {
    const { said } = this.#srun;
    if (this.#cancelledAs) return this.#cancelledAs;
    // A command that obeys Slurm's SIGTERM and exits with 0 has still not finished.
    const stands = this.#reported && !wasCancelled(said) && this.#reported.signal !== 'SIGKILL';
    const known = stands ? this.#reported : (endedBySlurm(said) ?? this.#reported);
    if (known) return known;
    if (this.#beganAt !== undefined)
      return endingWithoutExit('lost', `lost: its Slurm job ended early: ${complaint(said)}`);
    const missing = NO_AGENT.exec(said)?.[0];
    if (!missing) return endingWithoutExit('not-started', `Slurm: ${complaint(said)}`);
    const wayOn = 'The nodes must see Node.js and fake-cmd at the same paths as the server does.';
    return endingWithoutExit('not-started', `on the node: ${complaint(missing)}\n${wayOn}`);
  }
}
