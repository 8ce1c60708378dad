import type { Socket } from 'node:net';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { MOST_TUNNELS } from '../../../protocol/session/tunnels.js';
import type { AuditFields } from '../../access/audit-log.js';
import { dialLoopback } from '../../sandbox/networks/loopback.js';
import type { Session } from '../session.js';
import { dialSocket, lookAtSocket } from './dial-socket.js';
import type { Handlers, RequestContext } from './types.js';

function carry(session: Session, tunnel: number, socket: Socket, destination: Omit<AuditFields, 'who'>): object {
  const { tunnels } = session;
  if (!session.open || tunnels.has(tunnel) || tunnels.size >= MOST_TUNNELS) {
    socket.destroy();
    throw new FakeCmdError('refused', `a session may have ${MOST_TUNNELS} forwarded connections at once`);
  }
  session.audit('forward', { ...destination, connection: tunnel });
  tunnels.add(tunnel, socket)();
  return {};
}

export function portRequests({
  dialers,
  sandbox,
}: RequestContext): Pick<Handlers, 'forward' | 'tunnel' | 'socket-tunnel'> {
  /** Each connection to a Unix socket takes a container for a moment, so a session's take turns. */
  const socketTurns = new WeakMap<Session, Promise<unknown>>();

  return {
    forward({ port, network }, session) {
      session.permissions.checkForward(network);
      session.audit('forward', { port, network });
      return {};
    },
    async tunnel({ tunnel, port, network: named, container }, session) {
      const { permissions } = session;
      const network = named ?? (container && permissions.networkFor(container));
      permissions.checkForward(network);
      const socket = await (network ? dialers.dial(permissions.principal.name, network, port) : dialLoopback(port));
      if (socket) return carry(session, tunnel, socket, { port, network });
      const where = network ? `your network ${network}` : "the server's loopback";
      throw new FakeCmdError('failed', `nothing is listening on port ${port} of ${where}`);
    },
    async 'socket-tunnel'({ tunnel, path, container }, session) {
      const { permissions } = session;
      permissions.checkSocketForward();
      const dial = (): Promise<Socket> => {
        session.requireOpen();
        return permissions.query({ ...container, command: lookAtSocket(path) }, (grant) =>
          dialSocket(sandbox, grant, path),
        );
      };
      const dialling = Promise.resolve(socketTurns.get(session)).then(dial);
      socketTurns.set(session, dialling.then(ignore, ignore));
      return carry(session, tunnel, await dialling, { socket: path });
    },
  };
}
