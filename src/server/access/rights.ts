import type { Method } from '../../protocol/messages/requests.js';
import type { AuthorizedKey, Role } from './keys.js';

/** Who a session is. Without keys, everyone who gets in is the same admin. */
export type Principal = Pick<AuthorizedKey, 'name' | 'role' | 'policy'>;
export const OWNER: Principal = { name: '(owner)', role: 'admin', policy: null };

const RIGHTS = {
  connect: { roles: ['admin', 'operator', 'viewer'], words: 'connect' },
  read: { roles: ['admin', 'operator', 'viewer'], words: 'list and read' },
  run: { roles: ['admin', 'operator'], words: 'run commands' },
  control: { roles: ['admin', 'operator'], words: 'steer, stop or remove jobs' },
  forward: { roles: ['admin', 'operator'], words: 'forward ports' },
  shutdown: { roles: ['admin'], words: 'shut the server down' },
  restart: { roles: ['admin'], words: 'restart the server' },
  log: { roles: ['admin'], words: "read the server's log" },
} satisfies Record<string, { roles: Role[]; words: string }>;
export type Right = keyof typeof RIGHTS;

/** The right that each request needs. A request with no row does not compile, so none goes unchecked. */
export const NEEDS: Record<Method, Right> = {
  hello: 'connect',
  ping: 'connect',
  run: 'run',
  adjust: 'run',
  complete: 'run',
  'shell-open': 'run',
  'shell-report': 'run',
  'unread-keys': 'control',
  relay: 'read',
  tail: 'read',
  attach: 'read',
  find: 'read',
  sessions: 'read',
  jobs: 'read',
  screen: 'control',
  stop: 'control',
  remove: 'control',
  overview: 'read',
  forward: 'forward',
  tunnel: 'forward',
  'socket-tunnel': 'forward',
  'workflow-check': 'run',
  'workflow-upload': 'run',
  'workflow-run': 'run',
  'workflow-status': 'read',
  'workflow-stop': 'control',
  workflows: 'read',
  shutdown: 'shutdown',
  'restart-check': 'restart',
  restart: 'restart',
  'server-log': 'log',
};

/** Why the principal lacks the right, if it does. */
export function whyNot({ name, role }: Principal, right: Right): string | undefined {
  const { roles, words }: { roles: Role[]; words: string } = RIGHTS[right];
  if (roles.includes(role)) return undefined;
  return `${name} has the role ${role}, which may not ${words}\nThat takes the role ${roles.join(' or ')}, which the server's owner can give.`;
}

/** Operators see only their own jobs, workflows and sessions. The other roles see everyone's. */
export function sees({ name, role }: Principal, owner: string): boolean {
  return role !== 'operator' || owner === name;
}

export function sameRights(a: Principal, b: Principal): boolean {
  return a.name === b.name && a.role === b.role && a.policy === b.policy;
}
