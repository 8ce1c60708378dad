import { once } from 'node:events';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { FakeCmdError, errorCode, errorMessage } from '../../common/errors.js';
import type { Connection } from './connection.js';

/** The least time between warnings, so that a page which keeps reloading does not fill the screen. */
const REPEAT_MS = 10_000;

export interface RemotePort {
  remote: number;
  /** The named network that `remote` is on. */
  network?: string;
}

export interface Ports extends RemotePort {
  /** 0 for any that is free. */
  local: number;
  /** One address of the loopback to listen on. Without it, both. */
  address?: string;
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
  readonly #listeners: Server[] = [];
  #warnedAt = -Infinity;
  #localPort = 0;

  private constructor(
    private readonly connection: Connection,
    readonly remotePort: number,
    readonly network: string | undefined,
    private readonly warn: (text: string) => void,
  ) {}

  static async open(
    connection: Connection,
    { local, address, remote, network }: Ports,
    warn: (text: string) => void,
    advice = `Choose another with LOCAL_PORT:${remote}, or any free one with 0:${remote}.`,
  ): Promise<Forwarding> {
    const forwarding = new Forwarding(connection, remote, network, warn);
    const port = (forwarding.#localPort = await forwarding
      .#listen(local, address ?? '127.0.0.1')
      .catch((error: unknown) => {
        const why = errorCode(error) === 'EADDRINUSE' ? 'it is in use' : errorMessage(error);
        throw new FakeCmdError('failed', `can't listen on port ${local} here: ${why}\n${advice}`);
      }));
    // Many programs take `localhost` for ::1. A host without IPv6 has none.
    if (address === undefined)
      await forwarding.#listen(port, '::1').catch((error: unknown) => {
        if (errorCode(error) === 'EADDRINUSE') warn(`port ${port} of ::1 is in use, so write 127.0.0.1 for localhost`);
      });
    return forwarding;
  }

  get localPort(): number {
    return this.#localPort;
  }

  get connections(): number {
    return this.#sockets.size;
  }

  /** Resolves when one of the connections that are open now has closed. */
  nextClose(): Promise<unknown> {
    return new Promise((resolve) => [...this.#sockets][0]?.once('close', resolve));
  }

  close(): void {
    for (const listener of this.#listeners) listener.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Gives the port that it has got. */
  async #listen(port: number, address: string): Promise<number> {
    const listener = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) => this.#carry(socket));
    await once(listener.listen(port, address), 'listening');
    this.#listeners.push(listener.on('error', (error) => this.warn(error.message)));
    return (listener.address() as AddressInfo).port;
  }

  #carry(socket: Socket): void {
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    this.connection.tunnel(socket, this.remotePort, this.network).catch((error: unknown) => {
      socket.destroy();
      if (performance.now() - this.#warnedAt < REPEAT_MS) return;
      this.#warnedAt = performance.now();
      this.warn(errorMessage(error));
    });
  }
}
