// Serves one call of the command `job` as a session of its own, which has its origin's key and name, and only job requests.
import type { Socket } from 'node:net';
import { ignore } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { FakeCmdError } from '../../../common/errors.js';
import { type Method, REQUESTS } from '../../../protocol/messages/requests.js';
import type { JobCaller } from '../../../protocol/messages/shell-requests.js';
import type { Sandbox } from '../../sandbox/types.js';
import { welcomeFor } from '../requests/session-requests.js';
import type { Handlers } from '../requests/types.js';
import { Session, type SessionContext } from '../session.js';
import { fromCaller, noWiderThan } from './narrow.js';
import type { Origin } from './socket.js';

function refuse(): never {
  throw new FakeCmdError('refused', 'the command job can only start, list, read, await, stop and remove jobs');
}

const NOTHING = Object.fromEntries(Object.keys(REQUESTS).map((method) => [method, refuse])) as Record<
  Method,
  typeof refuse
>;

export interface JobCommandContext extends SessionContext {
  sandbox: Sandbox;
}

export function serveJobCommand(context: JobCommandContext, socket: Socket, origin: Origin, caller: JobCaller): void {
  const { handlers: all, sandbox } = context;
  const { find, stop, remove, ping, jobs, relay, tail } = all;
  const handlers: Handlers = {
    ...NOTHING,
    ...{ find, stop, remove, ping, jobs, relay, tail },
    hello(client, session) {
      session.client = { ...client, session: origin.session.name };
      return welcomeFor(session, sandbox);
    },
    attach: (params, session) => (params.window === undefined ? all.attach(params, session) : refuse()),
    async run(params, session) {
      if (params.lifetime !== 'detached' || params.window !== undefined) refuse();
      return all.run(params, session, async (asked) => {
        // A job that is repeated has its own environment, and not its caller's.
        const spec = params.rerun ? asked : fromCaller(asked, origin, caller);
        const grant = await session.permissions.grant(spec);
        const placement = sandbox.isBatchJob?.(grant.spec)
          ? undefined
          : await sandbox.place(grant.spec, grant.confinement);
        return noWiderThan(origin.placement, spec, placement);
      });
    },
  };
  const { name: id, byFiles } = origin.session;
  const transport = { id, byFiles, stream: socket, busy: () => false, awayMs: () => Infinity, markActive: ignore };
  const session = new Session(transport, { socket, peerKey: origin.session.peerKey }, { ...context, handlers });
  background(session.closed.then(() => socket.destroy()));
}
