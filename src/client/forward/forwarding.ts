import { once } from 'node:events';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { FakeCmdError, errorCode, errorMessage } from '../../protocol/errors.js';
import type { Connection } from '../connection/connection.js';

/** A page that reloads itself must not fill the screen with one complaint. */
const REPEAT_MS = 10_000;

export interface Ports {
  /** 0 for any that is free. */
  local: number;
  remote: number;
}

export function parsePorts(text: string): Ports {
  const [, local, remote] = /^(?:(\d{1,5}):)?(\d{1,5})$/.exec(text) ?? [];
  const ports = { local: Number(local ?? remote), remote: Number(remote) };
  if (ports.remote >= 1 && ports.remote <= 65_535 && ports.local <= 65_535) return ports;
  throw new FakeCmdError(
    'usage',
    `expected [LOCAL_PORT:]REMOTE_PORT, such as 8888 or 9000:8888, got ${JSON.stringify(text)}\nOnly the server's own loopback can be reached.`,
  );
}

/** A port on this host's loopback that leads to one on the server's. */
export class Forwarding {
  readonly #sockets = new Set<Socket>();
  readonly #listener: Server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) =>
    this.#carry(socket),
  );
  #complainedAt = -Infinity;
  #localPort = 0;

  private constructor(
    private readonly connection: Connection,
    readonly remotePort: number,
    private readonly complain: (text: string) => void,
  ) {}

  static async open(
    connection: Connection,
    { local, remote }: Ports,
    complain: (text: string) => void,
  ): Promise<Forwarding> {
    const forwarding = new Forwarding(connection, remote, complain);
    const listener = forwarding.#listener.listen(local, '127.0.0.1');
    await once(listener, 'listening').catch((error: unknown) => {
      const why = errorCode(error) === 'EADDRINUSE' ? 'it is in use' : errorMessage(error);
      throw new FakeCmdError(
        'failed',
        `can't listen on port ${local} here: ${why}\nChoose another with LOCAL_PORT:${remote}, or any free one with 0:${remote}.`,
      );
    });
    listener.on('error', (error) => complain(error.message));
    forwarding.#localPort = (listener.address() as AddressInfo).port;
    return forwarding;
  }

  get localPort(): number {
    return this.#localPort;
  }

  get connections(): number {
    return this.#sockets.size;
  }

  close(): void {
    this.#listener.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #carry(socket: Socket): void {
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    this.connection.tunnel(socket, this.remotePort).catch((error: unknown) => {
      socket.destroy();
      if (performance.now() - this.#complainedAt < REPEAT_MS) return;
      this.#complainedAt = performance.now();
      this.complain(errorMessage(error));
    });
  }
}
