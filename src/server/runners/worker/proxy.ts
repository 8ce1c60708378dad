import { fileURLToPath } from 'node:url';
import { type Deferred, deferred, withTimeout } from '../../../common/async.js';
import type { Screen, Usage } from '../../../protocol/messages/requests.js';
import type { Signal, TerminalSize } from '../../../protocol/messages/spec.js';
import {
  type FromWorker,
  FromWorkerSchema,
  type Sender,
  type ToWorker,
  type Transport,
  WORKER_FORMAT,
} from './messages.js';

/** Keepers and agents are one program. This module is bundled into dist/, beside it. */
export const WORKER_PROGRAM = fileURLToPath(new URL('./keeper.js', import.meta.url));

const USAGE_TIMEOUT_MS = 500;
const READS_KEYS_TIMEOUT_MS = 5000;

/** The server's side of one job that a worker runs. */
export abstract class WorkerProxy {
  /** Resolves once the worker has said hello in this server's format, or has gone. */
  protected readonly greeted = deferred();
  #worker: Sender<ToWorker> | undefined;
  /** Each of these waits for the worker: for its hello, for it to take some input, and for its screen. */
  readonly #unsent: [ToWorker, Buffer | undefined][] = [];
  readonly #inputs: (() => void)[] = [];
  readonly #screens: ((screen: Screen | undefined) => void)[] = [];
  #usage: Deferred<Usage | undefined> | undefined;
  #readsKeys = deferred<boolean>();
  #gone = false;

  protected abstract onMessage(message: FromWorker, bytes: Buffer): void;
  protected abstract onOtherFormat(format: number): void;

  signal(signal: Signal): void {
    this.send({ type: 'signal', signal });
  }

  resize(size: TerminalSize): void {
    this.send({ type: 'resize', size });
  }

  input(bytes: Buffer, taken: () => void): void {
    if (this.#gone) return taken();
    this.#inputs.push(taken);
    this.send({ type: 'input' }, bytes);
  }

  endInput(): void {
    this.send({ type: 'input-end' });
  }

  /** Gives up soon, so that a stuck worker does not hold up a list of jobs. */
  usage(): Promise<Usage | undefined> {
    this.send({ type: 'usage' });
    return withTimeout(USAGE_TIMEOUT_MS, (this.#usage ??= deferred()).promise);
  }

  /** One question at a time. A worker that does not answer is taken to read none, so that Ctrl-C still ends its job. */
  async readsKeys(): Promise<boolean> {
    this.#readsKeys = deferred();
    this.send({ type: 'reads-keys' });
    return (await withTimeout(READS_KEYS_TIMEOUT_MS, this.#readsKeys.promise)) ?? false;
  }

  async screen(): Promise<Screen | undefined> {
    if (this.#gone) return undefined;
    this.send({ type: 'screen' });
    return new Promise((resolve) => this.#screens.push(resolve));
  }

  protected send(message: ToWorker, bytes?: Buffer): void {
    if (this.#worker) this.#worker.send(message, bytes);
    else if (!this.#gone) this.#unsent.push([message, bytes]);
  }

  protected connect(transport: Transport): void {
    const worker: Sender<ToWorker> = transport(FromWorkerSchema, {
      message: (message, bytes) => {
        if (message.type === 'hello' && message.format !== WORKER_FORMAT) return this.onOtherFormat(message.format);
        this.#settle(message, worker);
        this.onMessage(message, bytes);
      },
      close: () => this.onGone(),
    });
  }

  /** May be called more than once. */
  protected onGone(): void {
    this.#gone = true;
    this.greeted.resolve();
    for (const taken of this.#inputs.splice(0)) taken();
    for (const answer of this.#screens.splice(0)) answer(undefined);
  }

  /** Releases whatever was waiting for this message. */
  #settle(message: FromWorker, worker: Sender<ToWorker>): void {
    switch (message.type) {
      case 'hello':
        this.#worker = worker;
        for (const unsent of this.#unsent.splice(0)) worker.send(...unsent);
        return this.greeted.resolve();
      case 'taken':
        return this.#inputs.shift()?.();
      case 'screen':
        return this.#screens.shift()?.(message.screen);
      case 'reads-keys':
        return this.#readsKeys.resolve(message.answer);
      case 'usage':
        this.#usage?.resolve(message.usage);
        this.#usage = undefined;
    }
  }
}
