import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { deferred, ignore, within } from '../../../../protocol/deadline.js';
import { SH } from '../../system/programs.js';
import { askSlurm, OWN_JOBS, type Slurm } from './programs.js';
import { type FromNode, receive, sender, type ToNode } from './wire.js';
import { queuedJob } from './words.js';

/** The keeper's program is also the agent's. This module is bundled into dist/, which the nodes must see too. */
export const AGENT_FLAG = '--slurm-agent';
const AGENT_PROGRAM = fileURLToPath(new URL('./keeper.js', import.meta.url));

const MOST_SAID = 16_384;
/** How long a cancellation is waited for. */
const OBEY_MS = 5000;
/**
 * A running agent ends by itself when the server dies, but a pending srun would wait on. This tries again while the
 * controller does not answer, and while srun lives, since its job may not yet have reached the controller.
 */
const ON_SERVER_DEATH = `read -r line && exit
srun=$1; shift
for seconds in 1 2 5 30 300 3000; do
  sleep $seconds; "$@"
  case $? in 0) kill -0 "$srun" || exit ;; 127) exit ;; esac
done`;

/** One Slurm job, whose task is the agent. */
export class Srun {
  readonly send: (message: ToNode) => void;
  /** Resolves, and never rejects, once srun has gone and the job has been given up. */
  readonly exited: Promise<void>;
  /** The end of its stderr. */
  said = '';
  readonly #queued = deferred<string>();
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #closed: Promise<number | null>;
  /** Known before the job's id is, and tells nothing of the command. */
  readonly #name = `fake-cmd-${randomBytes(8).toString('hex')}`;
  #hasWaited = false;
  #gone = false;

  constructor(
    private readonly slurm: Slurm,
    resources: string[],
    take: (message: FromNode) => void,
  ) {
    const fixed = [`--job-name=${this.#name}`, '--nodes=1', '--ntasks=1', '--chdir=/', '--export=ALL'];
    const child = spawn(
      slurm.srun,
      [...fixed, ...resources, process.execPath, AGENT_PROGRAM, AGENT_FLAG],
      slurm.options,
    );
    this.#child = child.on('error', (error) => this.#hear(error.message));
    this.#closed = new Promise((resolve) => child.once('close', resolve));
    this.send = sender(child.stdin);
    child.stderr.setEncoding('utf8').on('data', (text: string) => this.#hear(text));
    void receive(child.stdout, take);
    this.exited = this.#awaitExit();
  }

  /** Resolves with the job's id, if it has to wait. */
  get queued(): Promise<string> {
    return this.#queued.promise;
  }

  /** Ends the job through the controller, whatever state it and its node are in. */
  async cancel(): Promise<void> {
    if (this.#gone) return;
    void this.#scancel();
    if ((await within(OBEY_MS, this.#closed)) === undefined) this.#child.kill('SIGKILL');
  }

  #hear(text: string): void {
    this.said = (this.said + text).slice(-MOST_SAID);
    const job = queuedJob(this.said);
    if (!job) return;
    this.#hasWaited = true;
    this.#queued.resolve(job);
  }

  get #cancelArguments(): string[] {
    return [OWN_JOBS, `--name=${this.#name}`];
  }

  /** Whether the controller has taken it. */
  #scancel(): Promise<boolean> {
    return askSlurm(this.slurm, this.slurm.scancel, this.#cancelArguments).then(
      () => true,
      () => false,
    );
  }

  async #awaitExit(): Promise<void> {
    const { scancel, options } = this.slurm;
    const args = ['-c', ON_SERVER_DEATH, 'lifeline', String(this.#child.pid), scancel, ...this.#cancelArguments];
    const lifeline = spawn(SH, args, { ...options, stdio: ['pipe', 'ignore', 'ignore'] }).on('error', ignore);
    lifeline.stdin.on('error', ignore);
    const status = await this.#closed;
    this.#gone = true;
    // An srun that was killed, or that gave up waiting, has not given its job back.
    const mayRemain = status === null || (status !== 0 && this.#hasWaited);
    const givenBack = !mayRemain || (await within(OBEY_MS, this.#scancel()));
    lifeline.stdin.end(givenBack ? '\n' : '');
    lifeline.unref();
  }
}
