import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { withTimeout } from '../../../common/async.js';
import { errorMessage } from '../../../common/errors.js';
import { endingWithoutExit, type Ending } from '../../../protocol/messages/ending.js';
import type { Signal } from '../../../protocol/messages/spec.js';
import { VERSION } from '../../../protocol/version.js';
import { blameDisk } from '../../state/disk-failure.js';
import { HANG_UP_GRACE_MS, type OutputFlow, type Runner, type RunnerListener } from '../types.js';
import { type FromWorker, overSocket, WORKER_FORMAT } from '../worker/messages.js';
import { WorkerProxy } from '../worker/proxy.js';
import type { KeeperOrder, KeeperSettings } from './job.js';
import type { KeeperPool } from './pool.js';
import { endSocket, removeSocket, withSocketPath } from './sockets.js';

const HELLO_TIMEOUT_MS = 5000;

export interface KeeperListener extends Omit<RunnerListener, 'survived'> {
  shareFull(): void;
  /** The keeper itself was told to go, and so stopped the job. `ended` follows. */
  stopped(): void;
}

/** The server's side of a detached job, which runs under a keeper. */
export class KeeperRunner extends WorkerProxy implements Runner {
  #socket: Socket | undefined;
  #adopted = false;
  #ended = false;
  /** Runs from the order until the keeper first reports on the job. */
  #unacknowledged: NodeJS.Timeout | undefined;
  /** The listener is told nothing more. */
  #closed = false;

  constructor(
    private readonly keepers: KeeperPool,
    private readonly id: string,
    private readonly listener: KeeperListener,
  ) {
    super();
  }

  /** Gives the job to a keeper once `journalled` resolves. Before that, the next server would not know to look for it. */
  start(job: Omit<KeeperOrder, keyof KeeperSettings>, journalled: Promise<unknown>): this {
    this.send({ type: 'order', order: { ...this.keepers.settings, ...job } satisfies KeeperOrder });
    // A keeper may be stopped just after it has taken the job.
    this.#unacknowledged = setInterval(() => this.keepers.continueSoon(), HELLO_TIMEOUT_MS).unref();
    const launch = (): Promise<void> => this.keepers.place(job.work).then(() => this.#dial());
    journalled
      .then(() => launch().catch(explainStart))
      .catch((error: unknown) => this.#fail(endingWithoutExit('not-started', errorMessage(error))));
    return this;
  }

  /** Takes over from an earlier server. If the keeper has gone, the listener gets `ended` without an ending. */
  adopt(): this {
    this.#adopted = true;
    this.#dial().catch(() => removeSocket(this.keepers.settings.sockets, this.id).then(() => this.onGone()));
    return this;
  }

  stop(signal: Signal, graceMs: number): void {
    this.send({ type: 'stop', signal, graceMs });
    this.keepers.continueSoon();
  }

  override signal(signal: Signal): void {
    super.signal(signal);
    this.keepers.continueSoon();
  }

  hangUp(): void {
    this.stop('SIGHUP', HANG_UP_GRACE_MS);
  }

  setFlow(flow: OutputFlow): void {
    this.send({ type: 'pace', pace: flow });
  }

  async leave(): Promise<'goes-on'> {
    this.#closed = true;
    clearInterval(this.#unacknowledged);
    // A keeper that is still starting must get its order first.
    await withTimeout(HELLO_TIMEOUT_MS, this.greeted.promise);
    await endSocket(this.#socket);
    this.#socket?.destroy();
    return 'goes-on';
  }

  protected onMessage(message: FromWorker): void {
    if (message.type !== 'hello') clearInterval(this.#unacknowledged);
    if (this.#closed) return;
    switch (message.type) {
      case 'pending':
        return this.listener.pending(message.slurmJob);
      case 'started':
        return this.listener.started(message);
      case 'ended':
        this.#ended = true;
        if (message.stopped) this.listener.stopped();
        return this.listener.ended(message.ending);
      case 'recorded':
        this.#closed = true;
        return this.listener.recorded(message.log);
      case 'share-full':
        return this.listener.shareFull();
    }
  }

  /** An adopted keeper is left to finish its job. A new one is of another version if the package was replaced. */
  protected onOtherFormat(format: number): void {
    const mismatch = `its keeper is of another version of fake-cmd, and uses format ${format} where this server (${VERSION}) uses ${WORKER_FORMAT}`;
    this.#fail(
      this.#adopted
        ? endingWithoutExit('lost', `lost: ${mismatch}\nIt was left running, and its output still arrives.`)
        : endingWithoutExit(
            'not-started',
            `${mismatch}\nRestart the server with server_restart, since its package has been replaced.`,
          ),
    );
  }

  protected override onGone(): void {
    super.onGone();
    this.#socket?.destroy();
    if (!this.#closed) this.keepers.sweepSoon();
    if (!this.#ended) this.onMessage({ type: 'ended' });
    this.onMessage({ type: 'recorded', log: 'broken' });
  }

  #dial(): Promise<void> {
    return withSocketPath(this.keepers.settings.sockets, this.id, async (path) => {
      const socket = connect(path);
      await once(socket, 'connect');
      this.#socket = socket;
      this.connect(overSocket(socket));
    });
  }

  #fail(ending: Ending): void {
    this.onMessage({ type: 'ended', ending });
    this.onMessage({ type: 'recorded', log: this.#adopted ? 'broken' : 'none' });
    this.onGone();
  }
}

function explainStart(error: unknown): never {
  throw new Error(`its keeper could not start: ${errorMessage(blameDisk(error))}`);
}
