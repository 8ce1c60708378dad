import type { Socket } from 'node:net';
import { deferred, ignore } from '../../../protocol/deadline.js';
import { errorMessage } from '../../../protocol/errors.js';
import { endedInfo, endingWithoutExit, type Ending } from '../../../protocol/job/ending.js';
import { publishJob } from '../../../protocol/job/exit-record.js';
import { Channel } from '../../../protocol/messages/channel.js';
import type { JobInfo, LogState } from '../../../protocol/messages/requests.js';
import { isFull } from '../../../protocol/share/filesystem.js';
import type { Folder } from '../../../protocol/share/folder.js';
import { JOBS, ROOT } from '../../../protocol/share/layout.js';
import { openShare } from '../../../protocol/share/open-share.js';
import { persist } from '../../../protocol/share/persist.js';
import { openSandbox } from '../../sandbox/sandbox.js';
import { LocalExecution } from '../execution/local.js';
import { type Execution, type Start, startedInfo } from '../execution/types.js';
import { KEEPER_FORMAT, ToKeeperSchema, type FromKeeper, type Order, type ToKeeper } from './messages.js';

/** Runs one detached job to its end, and answers to whichever server is connected. */
export class Keeper {
  readonly #done = deferred();
  readonly #execution = deferred<Execution>();
  /** What each server that connects is told first. */
  readonly #history: FromKeeper[] = [{ type: 'hello', format: KEEPER_FORMAT }];
  #server: { socket: Socket; channel: Channel<ToKeeper, FromKeeper> } | undefined;
  #order: Order | undefined;

  get done(): Promise<void> {
    return this.#done.promise;
  }

  get hasOrder(): boolean {
    return this.#order !== undefined;
  }

  serve(socket: Socket): void {
    this.#server?.socket.destroy();
    const channel: Channel<ToKeeper, FromKeeper> = new Channel(socket, ToKeeperSchema, {
      message: (message, bytes) => {
        if (message.type === 'order') void this.#run(message.order).finally(this.#done.resolve);
        // A later server, which will start the job afresh.
        else if (!this.#order) this.#done.resolve();
        else this.#execution.promise.then((execution) => obey(execution, message, bytes, channel), ignore);
      },
      close: () => {
        socket.destroy();
        if (!this.#order) return this.#done.resolve();
        // With no server there is no reader to wait for.
        const { keep } = this.#order.pace;
        if (this.#server?.socket === socket)
          this.#execution.promise.then((execution) => execution.pace({ keep }), ignore);
      },
    });
    this.#server = { socket, channel };
    for (const message of this.#history) channel.send(message);
  }

  /** For when the keeper itself is told to go, as at the machine's shutdown. */
  stop(graceMs: number): void {
    if (!this.#order) this.#done.resolve();
    this.#execution.promise.then((execution) => execution.stop('SIGTERM', graceMs), ignore);
  }

  async #run(order: Order): Promise<void> {
    this.#order = order;
    let info: JobInfo = order.info;
    const recorded = deferred<LogState>();
    const ended = (ending: Ending | undefined): void => {
      if (ending) info = endedInfo(info, ending);
      this.#tell({ type: 'ended', ending });
    };
    const onTrouble = (error: unknown): void =>
      void (isFull(error) && this.#server?.channel.send({ type: 'share-full' }));
    const folder = await persist(() => openJobs(order.dir), { onTrouble }).catch(this.#execution.reject);
    const sandbox = await openSandbox(order.containers).catch(this.#execution.reject);
    let published: Promise<unknown> = Promise.resolve();
    const publish = (): Promise<unknown> =>
      (published = published.then(
        () =>
          folder &&
          persist(() => publishJob(folder, info, Buffer.from(order.work.key, 'hex')), { onTrouble }).catch(ignore),
      ));
    if (folder && sandbox) {
      // With no server, only the share can tell a client that a Slurm job waits, or has started.
      const pending = (slurmJob: string): void => {
        info = { ...info, slurm: { job: slurmJob, reason: null } };
        this.#tell({ type: 'pending', slurmJob });
        void publish();
      };
      const started = (start: Start): void => {
        info = startedInfo(info, start);
        this.#tell({ type: 'started', ...start });
        if (start.slurm) void publish();
      };
      const execution = new LocalExecution(
        order.work,
        { sandbox, folder, onTrouble },
        { pending, started, ended, recorded: recorded.resolve },
      );
      execution.pace(order.pace);
      this.#execution.resolve(execution);
    } else {
      ended(endingWithoutExit('not-started', await this.#execution.promise.then(String, errorMessage)));
      recorded.resolve('none');
    }
    const log = await recorded.promise;
    await sandbox?.close();
    if (info.ending) await publish();
    this.#tell({ type: 'recorded', log });
    const socket = this.#server?.socket;
    if (socket?.writable) await new Promise((resolve) => socket.once('close', resolve).end(() => resolve(undefined)));
  }

  #tell(message: FromKeeper): void {
    this.#history.push(message);
    this.#server?.channel.send(message);
  }
}

function obey(
  execution: Execution,
  message: Exclude<ToKeeper, { type: 'order' }>,
  bytes: Buffer,
  channel: Channel<ToKeeper, FromKeeper>,
): void {
  switch (message.type) {
    case 'signal':
      return execution.signal(message.signal);
    case 'stop':
      return execution.stop(message.signal, message.graceMs);
    case 'resize':
      return execution.resize(message.size);
    case 'input':
      return execution.input(bytes, () => channel.send({ type: 'taken' }));
    case 'input-end':
      return execution.endInput();
    case 'pace':
      return execution.pace(message.pace);
    case 'usage':
      return void execution.usage().then((usage) => channel.send({ type: 'usage', usage }));
    case 'screen':
      // A screen too large for one message is as good as none.
      return void execution
        .screen()
        .then((screen) => channel.send({ type: 'screen', screen }))
        .catch(() => channel.send({ type: 'screen' }));
  }
}

async function openJobs(dir: string): Promise<Folder> {
  const share = await openShare(dir);
  const root = await share.child(ROOT).finally(() => share.close());
  return root.child(JOBS).finally(() => root.close());
}
