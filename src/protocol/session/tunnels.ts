import type { Socket } from 'node:net';
import * as v from 'valibot';
import { ignore } from '../deadline.js';

/** Bytes of one connection, each way, that may be on their way. A key waits behind no more than this. */
const WINDOW = 2 ** 20;
export const MOST_TUNNELS = 256;

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

/** The same in both directions. With `data`, the frame's bytes are the data; `end` closes one direction. */
export const TunnelMessageSchema = v.object({
  type: v.literal('tunnel'),
  tunnel: count,
  event: v.picklist(['data', 'taken', 'end', 'reset']),
  bytes: v.optional(count),
});
export type TunnelMessage = v.InferOutput<typeof TunnelMessageSchema>;

interface Tunnel {
  socket: Socket;
  /** Sent, and not yet taken by the other side's socket. */
  ahead: number;
  /** Received, and not yet reported as taken; and how much of that the socket has taken. */
  held: number;
  taken: number;
}

/** TCP connections carried by one session, each with its own flow control. Sockets must allow half-open. */
export class Tunnels {
  readonly #open = new Map<number, Tunnel>();

  constructor(private readonly send: (message: TunnelMessage, bytes?: Buffer) => void) {}

  get size(): number {
    return this.#open.size;
  }

  has(id: number): boolean {
    return this.#open.has(id);
  }

  /** From now on the socket gets what arrives for `id`. Call what this returns once the other side is ready, too. */
  add(id: number, socket: Socket): () => void {
    const tunnel: Tunnel = { socket, ahead: 0, held: 0, taken: 0 };
    this.#open.set(id, tunnel);
    socket.setNoDelay().on('error', ignore);
    socket.once('close', (failed) => {
      const clean = !failed && socket.readableEnded && socket.writableFinished;
      if (this.#open.delete(id) && !clean) this.#say(id, 'reset');
    });
    return () => {
      if (!this.#open.has(id)) return this.#say(id, 'reset');
      socket.once('end', () => this.#say(id, 'end'));
      socket.on('data', (data: Buffer) => {
        this.send({ type: 'tunnel', tunnel: id, event: 'data' }, data);
        if ((tunnel.ahead += data.length) >= WINDOW) socket.pause();
      });
      socket.resume();
    };
  }

  receive({ tunnel: id, event, bytes: taken = 0 }: TunnelMessage, bytes: Buffer): void {
    const tunnel = this.#open.get(id);
    if (!tunnel) return;
    const { socket } = tunnel;
    if (event === 'end') socket.end();
    else if (event === 'taken' && (tunnel.ahead -= taken) < WINDOW) socket.resume();
    else if (event === 'data' && tunnel.held <= WINDOW) this.#deliver(id, tunnel, bytes);
    else if (event !== 'taken') this.#reset(id, socket, event === 'data');
  }

  closeAll(): void {
    for (const [id, { socket }] of this.#open) this.#reset(id, socket, false);
  }

  #deliver(id: number, tunnel: Tunnel, bytes: Buffer): void {
    tunnel.held += bytes.length;
    tunnel.socket.write(bytes, () => {
      if ((tunnel.taken += bytes.length) < WINDOW / 4) return;
      this.send({ type: 'tunnel', tunnel: id, event: 'taken', bytes: tunnel.taken });
      tunnel.held -= tunnel.taken;
      tunnel.taken = 0;
    });
  }

  /** What has arrived is still written. Then a reset, so that the program can't take a cut stream for a whole one. */
  #reset(id: number, socket: Socket, tell: boolean): void {
    this.#open.delete(id);
    if (tell) this.#say(id, 'reset');
    socket.removeAllListeners('data').removeAllListeners('end');
    if (socket.writableEnded) socket.destroySoon();
    else if (!socket.destroyed) socket.write(Buffer.alloc(0), () => socket.destroyed || socket.resetAndDestroy());
  }

  #say(id: number, event: 'end' | 'reset'): void {
    this.send({ type: 'tunnel', tunnel: id, event });
  }
}
