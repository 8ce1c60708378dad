import { hostname } from 'node:os';
import { FakeCmdError } from '../../protocol/errors.js';
import type { SessionInfo } from '../../protocol/messages/requests.js';
import { fingerprint } from '../../protocol/session/identity.js';
import { VERSION } from '../../protocol/version.js';
import { BOUNDS } from '../access/bounds.js';
import { adjust } from '../place/adjust.js';
import { capture, type Ask } from '../place/capture.js';
import { complete } from '../place/complete.js';
import type { Session } from '../sessions/session.js';
import type { Handlers, RequestContext } from './types.js';

type SessionMethod = 'hello' | 'ping' | 'adjust' | 'complete' | 'sessions' | 'shutdown';

export function sessionRequests({ sandbox, log, sessions, shutDown }: RequestContext): Pick<Handlers, SessionMethod> {
  const askAs =
    ({ permit }: Session): Ask =>
    (spec) =>
      permit.ask(spec, (grant) => capture(sandbox, grant));
  return {
    hello(client, session) {
      const { permit, peerKey } = session;
      const others = sessions().filter((other) => other !== session && other.client && other.open);
      const own = others.filter((other) => other.peerKey === peerKey);
      const earlier = own.find((other) => other.name === client.session);
      if (!earlier && own.length >= BOUNDS.sessionsPerKey)
        throw tooMany(`${BOUNDS.sessionsPerKey} sessions with this key`);
      if (!earlier && others.length >= BOUNDS.sessions) throw tooMany(`${BOUNDS.sessions} sessions`);
      earlier?.makeWay();
      session.client ??= client;
      const { name, role } = permit.principal;
      log(
        'opened',
        `session ${client.session} of ${client.user} on ${client.host}, version ${client.version}, as ${name}`,
      );
      session.audit('connection', { role, fingerprint: fingerprint(peerKey), from: `${client.user}@${client.host}` });
      return { version: VERSION, host: hostname(), cwd: permit.startFolder, warnings: sandbox.warnings, name, role };
    },
    ping: () => ({}),
    adjust({ line, place }, session) {
      const checked = session.permit.adjustment(line);
      // What `export` sets is often a secret.
      session.audit('command', { command: line.replace(/=[^]*/, '=...') });
      return adjust(askAs(session), { line: checked, place });
    },
    complete: (params, session) => complete(askAs(session), params),
    sessions: (_params, { permit }) => ({
      sessions: sessions()
        .flatMap(describe)
        .filter(({ owner }) => permit.sees(owner)),
    }),
    shutdown(_params, { name, permit }) {
      setImmediate(() => shutDown(`asked by session ${name}`, permit.principal.name));
      return {};
    },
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
