import { hostname } from 'node:os';
import type { JobInfo, SessionInfo } from '../../protocol/messages/requests.js';
import { VERSION } from '../../protocol/version.js';
import type { EventLog } from '../event-log.js';
import type { Jobs } from '../jobs/jobs.js';
import { adjust } from '../place/adjust.js';
import { complete } from '../place/complete.js';
import type { Sandbox } from '../sandbox/types.js';
import type { Handlers, Session } from './session.js';
import { pickJob } from '../../protocol/job/pick.js';
import { FakeCmdError } from '../../protocol/errors.js';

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
      for (const earlier of sessions()) {
        if (earlier !== session && earlier.name === session.name && earlier.peerKey === session.peerKey)
          earlier.makeWay();
      }
      log('opened', `session ${client.session} of ${client.user} on ${client.host}, version ${client.version}`);
      return { version: VERSION, host: hostname(), cwd: startFolder, warnings: sandbox.warnings };
    },
    ping: () => ({}),
    async run({ window, ...request }, session) {
      // Nobody will be waiting to hear that a detached job could not start.
      if (request.lifetime === 'detached' && !jobs.has(request.job)) await sandbox.check(request.spec);
      // Else nothing is awaited before the job is attached, so a signal that follows the request finds it.
      await jobs.submit({ ...request, session: session.name }, (job) => {
        if (window === undefined) return;
        session.attachments.attach(job, window, 0);
        if (job.info.state !== 'queued') session.send(job.update);
      });
      return {};
    },
    attach({ job: id, window, shown }, session) {
      const job = jobs.get(id);
      if (window !== undefined && job.isPipe && job.info.session !== session.name) {
        throw new FakeCmdError('refused', `job ${id} is a pipe to another client, so it can't be attached to`);
      }
      session.attachments.attach(job, window, shown);
      session.send(job.update);
      return {};
    },
    find({ job: reference }) {
      const { info, key, log } = jobs.get(
        pickJob(
          jobs.list().map((job) => job.info),
          reference,
        ).id,
      ).record;
      return { info, key, log };
    },
    async screen({ job, size }) {
      const { execution } = jobs.get(job);
      execution?.resize(size);
      return { screen: (await execution?.screen()) ?? null };
    },
    stop({ job, graceSeconds }) {
      jobs.get(job).stop(`stopped while it was queued`, graceSeconds * 1000);
      return {};
    },
    async remove({ job }) {
      await jobs.remove(jobs.get(job));
      return {};
    },
    adjust: (params) => adjust(sandbox, params),
    complete: (params) => complete(sandbox, params),
    sessions: () => ({ sessions: [...sessions()].flatMap(describe) }),
    jobs({ which }, session) {
      const wanted: Record<typeof which, (info: JobInfo) => boolean> = {
        active: (info) => !info.ending,
        background: (info) => info.background && info.session === session.name,
        kept: (info) => info.background,
        all: () => true,
      };
      return {
        jobs: jobs
          .list()
          .map((job) => job.info)
          .filter(wanted[which]),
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
