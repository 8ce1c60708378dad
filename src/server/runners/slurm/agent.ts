// The one task of a Slurm job. It runs the command on the compute node as the server would on its own machine.
import { spawnSync } from 'node:child_process';
import { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Readable } from 'node:stream';
import { deferred, ignore } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { errorMessage } from '../../../common/errors.js';
import { exactEnvironment, inheritRawVariables } from '../../../common/exact-system.js';
import { type Ending, endingWithoutExit } from '../../../protocol/messages/ending.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import { SendWindow } from '../../../protocol/session/credit-window.js';
import { refuseMovedPaths } from '../../sandbox/profile/plan.js';
import { openSandbox } from '../../sandbox/sandbox.js';
import type { Confinement, RunningCommand, Sandbox, SandboxSettings } from '../../sandbox/types.js';
import { withSnapshots } from '../../shell/snapshot/sandbox.js';
import { outputEnded, outputsOf } from '../recording.js';
import type { OutputName } from '../types.js';
import { WorkerJob } from '../worker/job.js';
import { overLines } from '../worker/messages.js';

export const AGENT_FLAG = '--slurm-agent';
/** Bytes of one stream that may be on their way. Both ends always read, so a signal never waits behind data. */
export const WINDOW_BYTES = 2 ** 20;
const USAGE_INTERVAL_MS = 1000;

export interface AgentOrder {
  /** The command's profile is the default one, and has its final limits. */
  settings: Omit<SandboxSettings, 'environment'>;
  /** Those of the server's variables that are not UTF-8, which can't be handed to srun exactly. */
  rawVariables?: Record<string, string>;
  spec: JobSpec;
  confinement?: Confinement;
}

/**
 * Before it kills a job, Slurm sends SIGTERM to all of its processes, which would end the container before the command
 * could save its work. So the container ignores it, and `env --default-signal` restores it for the command alone.
 */
function findShield(): string | undefined {
  const env = '/usr/bin/env';
  return spawnSync(env, ['--default-signal=TERM', env], { env: {} }).status === 0 ? env : undefined;
}

async function openNodeSandbox({ settings, rawVariables = {}, spec, confinement }: AgentOrder): Promise<Sandbox> {
  const { defaultProfile: name = '', profiles } = settings;
  const { readable = [], writable = [] } = profiles?.[name] ?? {};
  // While the job was queued, a command could have replaced one of these with a symlink, to have its target mounted.
  await refuseMovedPaths({ name, readable, writable });
  inheritRawVariables(rawVariables);
  // The server's, with what Slurm has added, such as CUDA_VISIBLE_DEVICES.
  const environment = exactEnvironment();
  const options = { first: { spec, confinement }, shield: findShield() };
  return withSnapshots(await openSandbox({ ...settings, environment }, options));
}

/** The node's side of one command. The node need not see the share, so the output goes back through srun. */
export class AgentJob extends WorkerJob<AgentOrder> {
  readonly #node = process.env['SLURMD_NODENAME'] ?? hostname();
  readonly #serverGone = deferred();
  readonly #windows = new Map<OutputName, SendWindow>();

  /** Resolves when the command has ended, and that has been sent. */
  async serveStdio(): Promise<void> {
    // Not process.stdout, whose writes would block the timeouts and the watchdog while the login node is slow.
    const output = new Socket({ fd: 1, readable: false, writable: true });
    // Slurm signals every process of a job, the command among them. The agent stays to report its end.
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1', 'SIGUSR2']) process.on(signal, ignore);
    this.serve(overLines(process.stdin, output), { job: process.env['SLURM_JOB_ID'] ?? '', node: this.#node });
    await this.done.promise;
    if (this.order) await Promise.race([new Promise((resolve) => output.write('', resolve)), this.#serverGone.promise]);
  }

  /** Unlike a keeper, it can't be adopted by the next server, so the command is killed. */
  protected onServerGone(): void {
    this.#serverGone.resolve();
    background(this.controls.promise.then((controls) => controls.signal('SIGKILL')));
  }

  protected async run(order: AgentOrder): Promise<void> {
    let sandbox: Sandbox | undefined;
    try {
      sandbox = await openNodeSandbox(order);
      const { shellReport, ...ending } = await this.#follow(await sandbox.start(order.spec, order.confinement));
      const warnings = sandbox.warnings.map((warning) => `on the node ${this.#node}, ${warning}`);
      const hint = [ending.hint ?? [], warnings].flat().join('; ') || undefined;
      this.report({ type: 'ended', ending: { ...ending, hint }, shellReport });
    } catch (error) {
      const message = `on the node ${this.#node}: ${errorMessage(error)}`;
      this.report({ type: 'ended', ending: endingWithoutExit('not-started', message) });
    }
    await sandbox?.close();
  }

  async #follow(command: RunningCommand): Promise<Ending & { shellReport?: unknown }> {
    const { stdin, enforcement, memoryCap } = command;
    stdin?.on('error', ignore);
    this.report({ type: 'started', enforcement, memoryCap });
    const sent = outputsOf(command).map(([name, stream]) => this.#sendOutput(name, stream));
    this.controls.resolve({
      signal: (signal) => command.signal(signal),
      resize: (size) => command.resize(size),
      input: (bytes, taken) => void (stdin?.writable ? stdin.write(bytes, taken) : taken()),
      readsKeys: command.readsKeys,
      endInput: () => void stdin?.end(),
      grantOutput: (name, bytes) => this.#windows.get(name)?.grant(bytes),
    });
    const sendUsage = (): void => this.send({ type: 'usage', usage: { ...command.usage(), memoryCap } });
    const timer = setInterval(sendUsage, USAGE_INTERVAL_MS);
    const ending = await command.ended.finally(() => clearInterval(timer));
    // No more is left than the pipes hold, and the allocation should not be kept for a slow reader.
    for (const window of this.#windows.values()) window.grant(Infinity);
    await Promise.all(sent);
    return ending;
  }

  #sendOutput(name: OutputName, stream: Readable): Promise<void> {
    const window = new SendWindow(WINDOW_BYTES, () => stream.resume());
    this.#windows.set(name, window);
    stream.on('error', ignore).on('data', (data: Buffer) => {
      this.send({ type: 'output', stream: name }, data);
      if (!window.spend(data.length)) stream.pause();
    });
    return outputEnded(stream);
  }
}
