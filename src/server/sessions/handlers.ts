import { hostname } from 'node:os';
import type { SessionInfo } from '../../protocol/messages/requests.js';
import { VERSION } from '../../protocol/version.js';
import type { EventLog } from '../event-log.js';
import type { Jobs } from '../jobs/jobs.js';
import { adjust } from '../place/adjust.js';
import { complete } from '../place/complete.js';
import type { Sandbox } from '../sandbox/types.js';
import type { Handlers, Session } from './session.js';

export interface HandlerContext {
  sandbox: Sandbox;
  jobs: Jobs;
  startFolder: string;
  log: EventLog;
  sessions(): Iterable<Session>;
  shutDown(why: string): void;
}

/** What the server does for each request. */
export function makeHandlers({ sandbox, jobs, startFolder, log, sessions, shutDown }: HandlerContext): Handlers {
  return {
    hello(client, session) {
      session.client ??= client;
      log('opened', `session ${client.session} of ${client.user} on ${client.host}, version ${client.version}`);
      return { version: VERSION, host: hostname(), cwd: startFolder, warnings: sandbox.warnings };
    },
    ping: () => ({}),
    // Nothing is awaited before the job is attached, so a signal that follows the request always finds it.
    run({ job: id, key, spec, lifetime, window }, session) {
      jobs.submit({ id, key: Buffer.from(key, 'hex'), spec, lifetime, session: session.name }, (job) => {
        session.attachments.attach(job, window, 0);
        if (job.info.state !== 'queued') session.send(job.update);
      });
      return {};
    },
    attach({ job: id, window, shown }, session) {
      const job = jobs.get(id);
      session.attachments.attach(job, window, shown);
      session.send(job.update);
      return {};
    },
    adjust: (params) => adjust(sandbox, params),
    complete: (params) => complete(sandbox, params),
    sessions: () => ({ sessions: [...sessions()].flatMap(describe) }),
    jobs({ which }, session) {
      const infos = jobs.list().map((job) => job.info);
      return {
        jobs: infos.filter((info) =>
          which === 'active' ? !info.ending : info.background && info.session === session.name,
        ),
      };
    },
    shutdown(_params, session) {
      setImmediate(() => shutDown(`asked by session ${session.name}`));
      return {};
    },
  };
}

function describe({ client, away, connectedAt, attachments }: Session): SessionInfo[] {
  if (!client || away) return [];
  return [{ id: client.session, user: client.user, host: client.host, connectedAt, commands: attachments.size }];
}
