import { deferred } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { pickJob } from '../../protocol/job/pick.js';
import { commandText } from '../../protocol/job/spec.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import type { Job } from '../jobs/job.js';
import { overview } from './overview.js';
import type { Handlers, RequestContext } from './types.js';

/** These fit one message even if every character of their texts has to be escaped. */
const JOBS_PER_PAGE = 400;

type JobMethod = 'run' | 'attach' | 'find' | 'jobs' | 'overview' | 'screen' | 'stop' | 'remove';

function requireOpen({ open }: { open: boolean }): void {
  if (!open) throw new FakeCmdError('refused', 'the session has closed');
}

export function jobRequests({ sandbox, jobs }: RequestContext): Pick<Handlers, JobMethod> {
  return {
    async run({ window, spec, ...request }, session) {
      const { attachments, permit } = session;
      const follow = (job: Job): void => {
        if (window === undefined) return;
        const watcher = attachments.attach(job, window, 0);
        if (job.info.state !== 'queued') watcher.update(job.update);
      };
      const { submitted } = await attachments.inTurn(async () => {
        const grant = await permit.grant(spec);
        // Nobody will be waiting to hear that a detached job could not start.
        if (request.lifetime === 'detached' && !jobs.has(request.job))
          await sandbox.check(grant.spec, grant.confinement);
        // Left unanswered, the request is sent again to the next server.
        if (jobs.handingOver) await deferred().promise;
        requireOpen(session);
        return {
          submitted: jobs.submit(
            { ...request, session: session.name, title: commandText(spec.command) },
            grant,
            follow,
          ),
        };
      });
      await submitted;
      return {};
    },
    async attach({ job: id, window, shown, sent }, session) {
      // A server that died before noting the job has left its `run` unanswered, and that has just been sent again.
      if (!jobs.has(id)) await session.attachments.inTurn(async () => requireOpen(session));
      const job = session.permit.job(id);
      if (window !== undefined) session.permit.require('control');
      if (window !== undefined && job.isPipe && job.info.session !== session.name) {
        throw new FakeCmdError('refused', `job ${id} is a pipe to another client, so it can't be attached to`);
      }
      // Input went down with the last session. The command must not go on as if it had all of it.
      const gap = window !== undefined && job.isPipe && job.execution && (sent ?? 0) > job.inputReceived;
      if (gap) jobs.hangUp(job);
      session.attachments.attach(job, gap ? undefined : window, shown).update(job.update);
      return {};
    },
    find({ job: reference }, session) {
      const infos = session.permit.jobs().map((job) => job.info);
      const { info, key, log } = session.permit.job(pickJob(infos, reference).id).record;
      if (info.owner !== session.who) session.audit('read', { job: info.id, owner: info.owner });
      return { info, key, log };
    },
    jobs({ which, from = 0 }, session) {
      const wanted: Record<typeof which, (info: JobInfo) => boolean> = {
        active: (info) => !info.ending,
        background: (info) => info.background && info.session === session.name && info.owner === session.who,
        kept: (info) => info.background,
        all: () => true,
      };
      const rest = session.permit.jobs().filter(({ info, record }) => record.serial >= from && wanted[which](info));
      return { jobs: rest.slice(0, JOBS_PER_PAGE).map(({ info }) => info), next: rest[JOBS_PER_PAGE]?.record.serial };
    },
    overview: (_params, { permit }) => overview(permit.jobs()),
    async screen({ job, size }, { permit }) {
      const { execution } = permit.job(job);
      execution?.resize(size);
      return { screen: (await execution?.screen()) ?? null };
    },
    stop({ job, graceSeconds }, session) {
      session.permit.job(job).stop('stopped while it was queued', graceSeconds * 1000);
      session.audit('signal', { job, signal: 'SIGTERM', graceSeconds });
      return {};
    },
    async remove({ job }, session) {
      await jobs.remove(session.permit.job(job));
      session.audit('removal', { job });
      return {};
    },
  };
}
