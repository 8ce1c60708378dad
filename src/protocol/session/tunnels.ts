import type { Duplex } from 'node:stream';
import { ignore } from '../../common/async.js';
import type { TunnelMessage } from '../messages/messages.js';
import { ReceiveWindow, SendWindow } from './credit-window.js';

/** For each connection and direction. It is small because keystrokes share the session, and queue behind this data. */
const WINDOW = 2 ** 20;
export const MOST_TUNNELS = 256;

/** What a tunnel needs of a TCP socket. */
export interface TunnelSocket extends Duplex {
  setNoDelay(): this;
  destroySoon(): void;
  resetAndDestroy(): this;
}

interface Tunnel {
  socket: TunnelSocket;
  sending: SendWindow;
  receiving: ReceiveWindow;
}

/** TCP connections carried by one session, each with its own flow control. Sockets must allow half-open. */
export class Tunnels {
  readonly #open = new Map<number, Tunnel>();
  #nextId = 0;

  constructor(private readonly send: (message: TunnelMessage, bytes?: Buffer) => void) {}

  get size(): number {
    return this.#open.size;
  }

  has(id: number): boolean {
    return this.#open.has(id);
  }

  /** For the side that chooses the ids. `ask` has the other side connect, and resolves once it has. */
  async open(socket: TunnelSocket, ask: (id: number) => Promise<unknown>): Promise<void> {
    const id = this.#nextId++;
    const begin = this.add(id, socket);
    await ask(id);
    begin();
  }

  /** Starts writing what arrives for `id` to the socket. Call the result to start sending, once the other side is ready. */
  add(id: number, socket: TunnelSocket): () => void {
    const sending = new SendWindow(WINDOW, () => socket.resume());
    const receiving = new ReceiveWindow(WINDOW, (bytes) =>
      this.send({ type: 'tunnel', tunnel: id, event: 'taken', bytes }),
    );
    this.#open.set(id, { socket, sending, receiving });
    socket.setNoDelay().on('error', ignore);
    socket.once('close', (failed?: boolean) => {
      const clean = !failed && socket.readableEnded && socket.writableFinished;
      if (this.#open.delete(id) && !clean) this.#sendEvent(id, 'reset');
    });
    return () => {
      if (!this.#open.has(id)) return this.#sendEvent(id, 'reset');
      socket.once('end', () => this.#sendEvent(id, 'end'));
      socket.on('data', (data: Buffer) => {
        this.send({ type: 'tunnel', tunnel: id, event: 'data' }, data);
        if (!sending.spend(data.length)) socket.pause();
      });
      socket.resume();
    };
  }

  receive({ tunnel: id, event, bytes: taken = 0 }: TunnelMessage, bytes: Buffer): void {
    const tunnel = this.#open.get(id);
    if (!tunnel) return;
    const { socket, sending, receiving } = tunnel;
    if (event === 'end') socket.end();
    else if (event === 'taken') sending.grant(taken);
    else if (event === 'data' && !receiving.exceeded) socket.write(bytes, receiving.receive(bytes.length));
    else this.#reset(id, socket, event === 'data');
  }

  closeAll(): void {
    for (const [id, { socket }] of this.#open) this.#reset(id, socket, false);
  }

  /** Writes what has arrived, and then sends a TCP reset: after a normal close, a truncated stream would look complete. */
  #reset(id: number, socket: TunnelSocket, notifyPeer: boolean): void {
    this.#open.delete(id);
    if (notifyPeer) this.#sendEvent(id, 'reset');
    socket.removeAllListeners('data').removeAllListeners('end');
    if (socket.writableEnded) socket.destroySoon();
    else if (!socket.destroyed) socket.write(Buffer.alloc(0), () => socket.destroyed || socket.resetAndDestroy());
  }

  #sendEvent(id: number, event: 'end' | 'reset'): void {
    this.send({ type: 'tunnel', tunnel: id, event });
  }
}
