import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { deferred, ignore } from '../../../common/async.js';
import { background, reportUnexpected } from '../../../common/background.js';
import { errorMessage } from '../../../common/errors.js';
import { endedInfo, endingWithoutExit, type Ending } from '../../../protocol/messages/ending.js';
import type { JobInfo, LogState } from '../../../protocol/messages/requests.js';
import { publishJob } from '../../../protocol/output/exit-record.js';
import { isFull, retryTransient } from '../../../protocol/share/filesystem.js';
import type { Folder } from '../../../protocol/share/folder.js';
import type { RunningCommand, Sandbox, SandboxSettings } from '../../sandbox/types.js';
import { LocalRunner } from '../local.js';
import { survivorsInfo } from '../survivors.js';
import { type OutputFlow, type RunRequest, type StartReport, startedInfo } from '../types.js';
import { WorkerJob } from '../worker/job.js';
import { overSocket } from '../worker/messages.js';
import { atSocket, endSocket } from './sockets.js';

/** What a server needs in order to start or find keepers. */
export interface KeeperSettings {
  /** A private folder for their sockets. */
  sockets: string;
  containers: SandboxSettings;
}

/** A server of an earlier version sends this if the package was upgraded under it, so the names can't change. */
export interface KeeperOrder extends KeeperSettings {
  /** The folder whose `.fake-cmd/jobs` gets the log. */
  dir: string;
  work: RunRequest;
  info: JobInfo;
  pace: OutputFlow;
}

/** What a keeper's jobs have in common. */
export interface KeeperResources {
  /** Stays open, since closing a listener removes its socket by the path that it was given. */
  readonly sockets: Folder;
  jobsFolder(dir: string): Promise<Folder>;
  sandbox(settings: SandboxSettings): Promise<Sandbox>;
}

/** The server may die before it gives the order. */
const ORDER_TIMEOUT_MS = 120_000;

/** A keeper's side of one detached job: runs it to its end, and answers on the job's own socket. */
export class KeeperJob extends WorkerJob<KeeperOrder> {
  readonly #listener = createServer((socket) => {
    this.#socket?.destroy();
    this.#socket = socket;
    this.serve(overSocket(socket));
  });
  #socket: Socket | undefined;
  #failure: string | undefined;
  #wasStopped = false;
  /** The job that holds the processes which outlived this one. */
  #survivorsJob: KeeperJob | undefined;

  /** With `survivors`, it starts nothing, and follows those processes of another job. */
  constructor(
    private readonly keeper: KeeperResources,
    private readonly id: string,
    private readonly survivors?: RunningCommand,
  ) {
    super();
  }

  async listen(): Promise<void> {
    await atSocket(this.keeper.sockets, this.id, (path) => once(this.#listener.listen(path), 'listening'));
  }

  /** Resolves when the job and its survivors have ended, and their sockets are removed. */
  async finished(): Promise<void> {
    const timeout = setTimeout(() => this.#stopIfUnordered(), ORDER_TIMEOUT_MS);
    await this.done.promise;
    clearTimeout(timeout);
    // In this order: a server that sees the end of an unordered job's socket starts the job afresh, under the same name.
    this.#listener.close();
    this.#socket?.destroy();
    await this.#survivorsJob?.finished();
  }

  /** Gives up a job for which no server has connected. */
  stopIfUnclaimed(): void {
    if (!this.#socket) this.#stopIfUnordered();
  }

  stop(graceMs: number): void {
    this.#wasStopped = true;
    this.#stopIfUnordered();
    this.#survivorsJob?.stop(graceMs);
    this.controls.promise.then((runner) => runner.stop?.('SIGTERM', graceMs), ignore);
  }

  #stopIfUnordered(): void {
    if (!this.order) this.done.resolve();
  }

  /** The first becomes the hint of the job's ending. */
  noteFailure(message: string): void {
    this.#failure ??= `its keeper had an ${message}`;
  }

  /** No client can read through a server that has gone, so the command must not stay paused for one. */
  protected onServerGone({ pace: { keep } }: KeeperOrder): void {
    this.controls.promise.then((runner) => runner.setFlow?.({ keep }), ignore);
  }

  protected async run(order: KeeperOrder): Promise<void> {
    let { info } = order;
    let folder: Folder | undefined;
    const onTrouble = (error: unknown): void => void (isFull(error) && this.send({ type: 'share-full' }));
    const write = async (): Promise<void> => folder && publishJob(folder, info, Buffer.from(order.work.key, 'hex'));
    let published: Promise<unknown> = Promise.resolve();
    const publish = (): Promise<unknown> =>
      (published = published.then(() => retryTransient(write, { onTrouble }).catch(ignore)));

    // With no server, only the share can tell a client that a batch job waits, or has started.
    const pending = (slurmJob: string): void => {
      info = { ...info, slurm: { job: slurmJob, reason: null } };
      this.report({ type: 'pending', slurmJob });
      background(publish());
    };
    const started = (start: StartReport): void => {
      info = startedInfo(info, start);
      this.report({ type: 'started', ...start });
      if (start.slurm || this.survivors) background(publish());
    };
    const survived = async (work: RunRequest, survivors: RunningCommand): Promise<void> => {
      const job = new KeeperJob(this.keeper, work.id, survivors);
      this.#survivorsJob = job;
      job.start({ ...order, work, info: survivorsInfo(info, work.id), pace: { keep: order.pace.keep } });
      // Without a socket they still run and are logged, and the server records them as lost.
      await job.listen().catch(reportUnexpected);
    };
    const ended = (given: Ending | undefined): void => {
      const ending = given && this.#failure ? { ...given, hint: given.hint ?? this.#failure } : given;
      const stopped = (this.#wasStopped && info.state === 'running') || undefined;
      if (ending) info = endedInfo({ ...info, stopped }, ending);
      this.report({ type: 'ended', ending, stopped });
    };
    const recorded = deferred<LogState>();

    try {
      folder = await retryTransient(() => this.keeper.jobsFolder(order.dir), { onTrouble });
      const sandbox = await this.keeper.sandbox(order.containers);
      const listener = { pending, started, survived, ended, recorded: recorded.resolve };
      const runner = new LocalRunner(order.work, { sandbox, folder, onTrouble }, listener, this.survivors);
      runner.setFlow(order.pace);
      this.controls.resolve(runner);
    } catch (error) {
      ended(endingWithoutExit('not-started', errorMessage(error)));
      recorded.resolve('none');
    }
    const log = await recorded.promise;
    if (info.ending) await publish();
    this.report({ type: 'recorded', log });
    await endSocket(this.#socket);
  }
}
