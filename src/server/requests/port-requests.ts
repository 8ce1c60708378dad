import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { FakeCmdError } from '../../protocol/errors.js';
import { MOST_TUNNELS } from '../../protocol/session/tunnels.js';
import type { Handlers } from './types.js';

/** Addresses and not a name, so that nothing can make it lead off this machine. */
const LOOPBACK = ['127.0.0.1', '::1'];

async function dialLoopback(port: number): Promise<Socket> {
  for (const host of LOOPBACK) {
    const socket = connect({ host, port, allowHalfOpen: true });
    if (
      await once(socket, 'connect').then(
        () => true,
        () => false,
      )
    )
      return socket;
  }
  throw new FakeCmdError('failed', `nothing is listening on port ${port} of the server's loopback`);
}

export function portRequests(): Pick<Handlers, 'forward' | 'tunnel'> {
  return {
    forward({ port }, session) {
      session.audit('forward', { port });
      return {};
    },
    async tunnel({ tunnel, port }, session) {
      const { tunnels } = session;
      const socket = await dialLoopback(port);
      if (!session.open || tunnels.has(tunnel) || tunnels.size >= MOST_TUNNELS) {
        socket.destroy();
        throw new FakeCmdError('refused', `a session may have ${MOST_TUNNELS} forwarded connections at once`);
      }
      session.audit('forward', { port, connection: tunnel });
      tunnels.add(tunnel, socket)();
      return {};
    },
  };
}
