import { hostname } from 'node:os';
import { FakeCmdError } from '../../../common/errors.js';
import { FEATURES } from '../../../protocol/messages/features.js';
import type { SessionInfo, Welcome } from '../../../protocol/messages/requests.js';
import { fingerprint } from '../../../protocol/session/identity.js';
import { VERSION } from '../../../protocol/version.js';
import { SERVER_LIMITS } from '../../access/server-limits.js';
import type { Sandbox } from '../../sandbox/types.js';
import type { Session } from '../session.js';
import type { Handlers, RequestContext } from './types.js';

type SessionMethod = 'hello' | 'ping' | 'sessions' | 'shutdown';

export function sessionRequests({
  sandbox,
  log,
  sessions,
  shells,
  prepareSpareSession,
  shutDown,
}: RequestContext): Pick<Handlers, SessionMethod> {
  return {
    hello(client, session) {
      const { permissions, peerKey } = session;
      const others = sessions().filter((other) => other !== session && other.client && other.open);
      const own = others.filter((other) => other.peerKey === peerKey);
      const earlier = own.find((other) => other.name === client.session);
      if (!earlier && own.length >= SERVER_LIMITS.sessionsPerKey)
        throw tooMany(`${SERVER_LIMITS.sessionsPerKey} sessions with this key`);
      if (!earlier && others.length >= SERVER_LIMITS.sessions) throw tooMany(`${SERVER_LIMITS.sessions} sessions`);
      earlier?.supersede();
      session.client ??= client;
      shells.adopt(session);
      if (session.supports('spare-session')) prepareSpareSession();
      const { name, role } = permissions.principal;
      log(
        'opened',
        `session ${client.session} of ${client.user} on ${client.host}, version ${client.version}, as ${name}`,
      );
      session.audit('connection', { role, fingerprint: fingerprint(peerKey), from: `${client.user}@${client.host}` });
      return welcomeFor(session, sandbox);
    },
    ping: () => ({}),
    sessions: (_params, { permissions }) => ({
      sessions: sessions()
        .flatMap(describe)
        .filter(({ owner }) => permissions.sees(owner)),
    }),
    shutdown(_params, { name, permissions }) {
      setImmediate(() => shutDown(`asked by session ${name}`, permissions.principal.name));
      return {};
    },
  };
}

export function welcomeFor({ permissions }: Session, { warnings }: Sandbox): Welcome {
  const { name, role } = permissions.principal;
  return {
    version: VERSION,
    host: hostname(),
    cwd: permissions.startFolder,
    warnings,
    name,
    role,
    features: [...FEATURES],
  };
}

function tooMany(what: string): FakeCmdError {
  return new FakeCmdError('refused', `the server already has ${what}, which is its limit\nClose some, and try again.`);
}

function describe(session: Session): SessionInfo[] {
  const { client, away, open, connectedAt, attachments, who } = session;
  if (!client || away || !open) return [];
  return [
    { id: client.session, owner: who, user: client.user, host: client.host, connectedAt, commands: attachments.size },
  ];
}
