import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { deferred, ignore, within, type Deferred } from '../../../protocol/deadline.js';
import { errorMessage } from '../../../protocol/errors.js';
import { endingWithoutExit } from '../../../protocol/job/ending.js';
import type { Signal, TerminalSize } from '../../../protocol/job/spec.js';
import { Channel } from '../../../protocol/messages/channel.js';
import type { Screen, Usage } from '../../../protocol/messages/requests.js';
import { HANG_UP_GRACE_MS, type Execution, type ExecutionListener, type Pace } from '../execution/types.js';
import { FromKeeperSchema, withSocketPath, type FromKeeper, type Order, type ToKeeper } from './messages.js';

/** This module is bundled into dist/. */
const KEEPER_PROGRAM = fileURLToPath(new URL('./keeper.js', import.meta.url));

const USAGE_PATIENCE_MS = 500;

export interface KeptListener extends ExecutionListener {
  shareFull(): void;
}

/** The server's side of a command that runs under a keeper. */
export class KeptExecution implements Execution {
  readonly #channel = deferred<Channel<FromKeeper, ToKeeper>>();
  readonly #taken: (() => void)[] = [];
  readonly #screens: ((screen: Screen | undefined) => void)[] = [];
  #usage: Deferred<Usage | undefined> | undefined;
  #socket: Socket | undefined;
  #connected = true;
  #ended = false;
  #over = false;

  private constructor(private readonly listener: KeptListener) {}

  /** `noted` resolves once a later server would know to look for this keeper. */
  static start(order: Order, noted: Promise<unknown>, listener: KeptListener): KeptExecution {
    const execution = new KeptExecution(listener);
    execution.#send({ type: 'order', order });
    noted
      .then(() => spawnKeeper(order))
      .then(() => execution.#connect(order.sockets, order.work.id))
      .catch((error: unknown) => {
        execution.#receive({
          type: 'ended',
          ending: endingWithoutExit('not-started', `its keeper could not start: ${errorMessage(error)}`),
        });
        execution.#receive({ type: 'recorded', log: 'none' });
        execution.#disconnected();
      });
    return execution;
  }

  /** Takes over from an earlier server. If the keeper has gone, the listener hears of an end without an ending. */
  static adopt(sockets: string, job: string, listener: KeptListener): KeptExecution {
    const execution = new KeptExecution(listener);
    execution.#connect(sockets, job).catch(async () => {
      await withSocketPath(sockets, job, rm).catch(ignore);
      execution.#disconnected();
    });
    return execution;
  }

  signal(signal: Signal): void {
    this.#send({ type: 'signal', signal });
  }

  stop(signal: Signal, graceMs: number): void {
    this.#send({ type: 'stop', signal, graceMs });
  }

  hangUp(): void {
    this.stop('SIGHUP', HANG_UP_GRACE_MS);
  }

  resize(size: TerminalSize): void {
    this.#send({ type: 'resize', size });
  }

  input(bytes: Buffer, taken: () => void): void {
    if (!this.#connected) return taken();
    this.#taken.push(taken);
    this.#send({ type: 'input' }, bytes);
  }

  endInput(): void {
    this.#send({ type: 'input-end' });
  }

  pace(pace: Pace): void {
    this.#send({ type: 'pace', pace });
  }

  /** A keeper that is stuck gives no figures, and holds up no list. */
  usage(): Promise<Usage | undefined> {
    this.#send({ type: 'usage' });
    const answer = (this.#usage ??= deferred());
    return within(USAGE_PATIENCE_MS, answer.promise);
  }

  async screen(): Promise<Screen | undefined> {
    if (!this.#connected) return undefined;
    this.#send({ type: 'screen' });
    return new Promise((resolve) => this.#screens.push(resolve));
  }

  async leave(): Promise<'goes-on'> {
    this.#over = true;
    await this.#channel.promise.catch(ignore);
    const socket = this.#socket;
    if (socket?.writable) await new Promise((resolve) => socket.once('close', resolve).end(() => resolve(undefined)));
    socket?.destroy();
    return 'goes-on';
  }

  #send(message: ToKeeper, bytes?: Buffer): void {
    this.#channel.promise.then((channel) => channel.send(message, bytes)).catch(ignore);
  }

  async #connect(sockets: string, job: string): Promise<void> {
    const socket = await withSocketPath(sockets, job, async (path) => {
      const connecting = connect(path);
      await once(connecting, 'connect');
      return connecting;
    });
    this.#socket = socket;
    this.#channel.resolve(
      new Channel(socket, FromKeeperSchema, {
        message: (message) => this.#receive(message),
        close: () => this.#disconnected(),
      }),
    );
  }

  #receive(message: FromKeeper): void {
    if (this.#over) return;
    switch (message.type) {
      case 'pending':
        return this.listener.pending(message.slurmJob);
      case 'started':
        return this.listener.started(message);
      case 'ended':
        this.#ended = true;
        return this.listener.ended(message.ending);
      case 'recorded':
        this.#over = true;
        return this.listener.recorded(message.log);
      case 'share-full':
        return this.listener.shareFull();
      case 'usage':
        this.#usage?.resolve(message.usage);
        return (this.#usage = undefined);
      case 'taken':
        return this.#taken.shift()?.();
      case 'screen':
        return this.#screens.shift()?.(message.screen);
      case 'hello':
    }
  }

  #disconnected(): void {
    this.#connected = false;
    this.#channel.reject(new Error('the keeper has gone'));
    this.#socket?.destroy();
    for (const taken of this.#taken.splice(0)) taken();
    for (const answer of this.#screens.splice(0)) answer(undefined);
    if (!this.#ended) this.#receive({ type: 'ended' });
    this.#receive({ type: 'recorded', log: 'broken' });
  }
}

async function spawnKeeper({ sockets, work }: Order): Promise<void> {
  const env = { ...process.env, UV_THREADPOOL_SIZE: '4' };
  const child = spawn(process.execPath, [KEEPER_PROGRAM, sockets, work.id], {
    detached: true,
    cwd: '/',
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let complaint = '';
  child.stderr.on('data', (text: Buffer) => (complaint += text.toString()));
  await new Promise((resolve, reject) => {
    child.stdout.once('data', resolve);
    child
      .on('error', reject)
      .once('close', () => reject(new Error(/^\w*Error: .*/m.exec(complaint)?.[0] ?? 'it ended without a word')));
  });
  child.stdout.destroy();
  child.stderr.destroy();
  child.unref();
}
