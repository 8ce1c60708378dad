// The channels of ssh's -L, -W and -D, each of which becomes a tunnel.
import { Duplex } from 'node:stream';
import type { ServerChannel } from 'ssh2';
import { deferred, ignore } from '../../common/async.js';
import { background } from '../../common/background.js';
import { errorMessage, FakeCmdError } from '../../common/errors.js';
import { printableLines } from '../../common/printable.js';
import { isNamedNetwork } from '../../protocol/messages/networks.js';
import type { ContainerOptions } from '../../protocol/messages/spec.js';
import type { TunnelSocket } from '../../protocol/session/tunnels.js';
import type { Connection } from '../connection/connection.js';
import { networkOfHost } from '../connection/ssh-rules.js';
import type { ProxyContext } from './context.js';
import type { StdioSocket } from './stdio-socket.js';

/** RFC 4254's codes for a channel that is not opened. */
const PROHIBITED = 1;
const CONNECT_FAILED = 2;

type Destination = { destIP: string; destPort: number } | { socketPath: string };

/** A channel as a socket that can be half closed. It takes data before the channel has been accepted. */
class ChannelSocket extends Duplex implements TunnelSocket {
  readonly #accepted = deferred<ServerChannel>();
  #channel: ServerChannel | undefined;

  constructor(private readonly ssh: StdioSocket) {
    super();
  }

  attach(channel: ServerChannel): void {
    this.#accepted.resolve((this.#channel = channel.on('error', ignore)));
    channel.on('data', (data: Buffer) => this.push(data) || channel.pause());
    channel.once('end', () => this.push(null));
    channel.once('close', () => (this.readableEnded ? this.destroy() : this.once('end', () => this.destroy())));
  }

  override _read(): void {
    this.#channel?.resume();
  }

  override _write(data: Buffer, _encoding: string, done: () => void): void {
    const written = (): void => background(Promise.resolve(this.ssh.congestion).then(() => done()));
    this.#withChannel((channel) => channel.write(data, written));
  }

  /** The channel's own `end` would close both directions. */
  override _final(done: () => void): void {
    this.#withChannel((channel) => {
      channel.eof();
      done();
    });
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#withChannel((channel) => channel.removeAllListeners('data').resume().close());
    done(error);
  }

  #withChannel(use: (channel: ServerChannel) => unknown): void {
    background(this.#accepted.promise.then(use));
  }

  setNoDelay(): this {
    return this;
  }

  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  /** ssh has no reset. */
  resetAndDestroy(): this {
    return this.destroy();
  }
}

function dial(
  connection: Connection,
  socket: TunnelSocket,
  to: Destination,
  container: ContainerOptions,
): Promise<void> {
  if ('socketPath' in to) return connection.tunnelToSocket(socket, to.socketPath, container);
  const own = isNamedNetwork(container.network) ? container.network : undefined;
  return connection.tunnel(socket, to.destPort, networkOfHost('ssh', to.destIP) ?? own, container);
}

export async function forward(
  { remote, socket: ssh, notices, options }: ProxyContext,
  accept: () => ServerChannel,
  reject: (text: string, code: number) => void,
  to: Destination,
): Promise<void> {
  const { cwd, profile, image, volumes, network } = options;
  const socket = new ChannelSocket(ssh);
  try {
    await dial(await remote.connect(), socket, to, { cwd, profile, image, volumes, network });
    socket.attach(accept());
  } catch (error) {
    socket.destroy();
    const kind = error instanceof FakeCmdError ? error.kind : 'refused';
    // Editors knock at a port until their server listens there, which is nothing to tell.
    const isRefusal = kind !== 'failed';
    reject(printableLines(errorMessage(error)).replaceAll('\n', '. '), isRefusal ? PROHIBITED : CONNECT_FAILED);
    if (isRefusal && notices.isShared) notices.tell(errorMessage(error), kind !== 'unreachable');
  }
}
