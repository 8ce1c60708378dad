import { deferred, ignore } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import type { OutputName, Runner } from '../types.js';
import {
  type FromWorker,
  type Sender,
  type ToWorker,
  ToWorkerSchema,
  type Transport,
  WORKER_FORMAT,
} from './messages.js';

/** What the server's messages act on. */
export type Controls = Pick<Runner, 'signal' | 'resize' | 'input' | 'endInput'> &
  Partial<Runner & { grantOutput(stream: OutputName, bytes: number): void; readsKeys(): Promise<boolean> }>;

/** A worker's side of one job. It holds nothing of the process's, so a worker may have several. */
export abstract class WorkerJob<Order> {
  /** Resolves when the job is over, or will never be ordered. */
  protected readonly done = deferred();
  /** The server's messages wait for this. */
  protected readonly controls = deferred<Controls>();
  protected order: Order | undefined;
  readonly #history: FromWorker[] = [];
  #server: Sender<FromWorker> | undefined;

  protected abstract run(order: Order): Promise<void>;
  /** The server has gone, after giving the order. */
  protected abstract onServerGone(order: Order): void;

  /** Answers to this server from now on, and first tells it all that has been reported. */
  protected serve(transport: Transport, hello: { job?: string; node?: string } = {}): void {
    const server: Sender<FromWorker> = transport(ToWorkerSchema, {
      message: (message, bytes) => {
        if (message.type === 'order') this.start(message.order as Order);
        // The server died before it gave the order, and this is its successor, which will start the job afresh.
        else if (!this.order) this.done.resolve();
        else this.controls.promise.then((controls) => dispatch(controls, message, bytes, server), ignore);
      },
      close: () => {
        if (!this.order) this.done.resolve();
        else if (this.#server === server) this.onServerGone(this.order);
      },
    });
    this.#server = server;
    server.send({ type: 'hello', format: WORKER_FORMAT, ...hello });
    for (const message of this.#history) server.send(message);
  }

  protected start(order: Order): void {
    this.order = order;
    background(this.run(order).finally(this.done.resolve));
  }

  /** Tells only the server that is connected, if one is. */
  protected send(message: FromWorker, bytes?: Buffer): void {
    this.#server?.send(message, bytes);
  }

  /** Tells that server, and every later one. */
  protected report(message: FromWorker): void {
    this.#history.push(message);
    this.send(message);
  }
}

function dispatch(controls: Controls, message: ToWorker, bytes: Buffer, server: Sender<FromWorker>): void {
  switch (message.type) {
    case 'signal':
      return controls.signal(message.signal);
    case 'stop':
      return controls.stop?.(message.signal, message.graceMs);
    case 'resize':
      return controls.resize(message.size);
    case 'input':
      return controls.input(bytes, () => server.send({ type: 'taken', bytes: bytes.length }));
    case 'input-end':
      return controls.endInput();
    case 'pace':
      return controls.setFlow?.(message.pace);
    case 'taken':
      return controls.grantOutput?.(message.stream, message.bytes);
    case 'usage':
      return background(controls.usage?.().then((usage) => server.send({ type: 'usage', usage })));
    case 'reads-keys':
      return background(controls.readsKeys?.().then((answer) => server.send({ type: 'reads-keys', answer })));
    case 'screen':
      // A screen that is too large for one message is answered as none.
      return void controls
        .screen?.()
        .then((screen) => server.send({ type: 'screen', screen }))
        .catch(() => server.send({ type: 'screen' }));
  }
}
