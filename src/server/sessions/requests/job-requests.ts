import { deferred, withTimeout } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { pickJob } from '../../../protocol/messages/pick-job.js';
import { commandText, type JobSpec } from '../../../protocol/messages/spec.js';
import { positionOfTail } from '../../../protocol/output/tail.js';
import { LARGEST_MESSAGE } from '../../../protocol/session/channel.js';
import type { JobInfo, Params, Result, RunningUsage } from '../../../protocol/messages/requests.js';
import type { Grant } from '../../access/grant.js';
import type { Permissions } from '../../access/permissions.js';
import { requireMaySucceed } from '../../jobs/after.js';
import type { Job } from '../../jobs/job.js';
import type { Jobs } from '../../jobs/jobs.js';
import { builtinOf } from '../shells.js';
import { recipeFor, specToRerun } from './rerun.js';
import type { Handlers, RequestContext } from './types.js';

const ANSWER_WITH_START_MS = 5;
const USAGE_TRIES = 4;
const JOBS_PER_PAGE = 400;
/** For each state. More than a screen can show. */
const OVERVIEW_ROWS = 100;

type JobMethod =
  'run' | 'attach' | 'find' | 'jobs' | 'overview' | 'screen' | 'stop' | 'remove' | 'unread-keys' | 'relay' | 'tail';

/** As many as fit one message, and at least one. */
function firstPage(infos: JobInfo[]): JobInfo[] {
  let bytes = 0;
  const fits = (info: JobInfo, index: number): boolean =>
    (bytes += Buffer.byteLength(JSON.stringify(info))) < LARGEST_MESSAGE / 2 || index === 0;
  return infos.slice(0, JOBS_PER_PAGE).filter(fits);
}

/** What a dashboard shows of these jobs: those that run, the front of the queue, and the latest in the background. */
async function overview(jobs: Job[]): Promise<Result<'overview'>> {
  const running = jobs.filter(({ info }) => info.state === 'running');
  const queued = jobs.filter(({ info }) => info.state === 'queued');
  const finished = jobs.filter(({ info }) => info.ending && info.background).reverse();
  const shown = [running, queued, finished].flatMap((group) => group.slice(0, OVERVIEW_ROWS));
  const rows = shown.map(async ({ info, runner }) => ({ info, usage: (await runner?.usage()) ?? null }));
  return { running: running.length, queued: queued.length, jobs: await Promise.all(rows) };
}

/** A keeper that is busy may miss the first question. */
async function usageOf(job: Job): Promise<RunningUsage | undefined> {
  for (let tries = 0; tries < USAGE_TRIES && job.info.state === 'running'; tries++) {
    const usage = await job.runner?.usage();
    const wallSeconds = Math.max(0, Date.now() - Date.parse(job.info.startedAt ?? '')) / 1000;
    if (usage && !job.info.ending) return { ...usage, wallSeconds };
  }
  return undefined;
}

/** Another operator's job gets the same answer as one that does not exist, so that ids can't be probed. */
function visibleJob(jobs: Jobs, permissions: Permissions, id: string): Job {
  if (jobs.has(id) && permissions.sees(jobs.get(id).info.owner)) return jobs.get(id);
  throw new FakeCmdError('not-found', `there is no job ${id}`);
}

/** The command that a `run` asks for, before any policy. */
async function askedSpec(jobs: Jobs, permissions: Permissions, params: Params<'run'>): Promise<JobSpec> {
  const { job, rerun, spec } = params;
  if (rerun === undefined) return spec;
  // A request that is sent again has made its job already, and the job that it repeats may have gone since.
  const source = jobs.has(rerun) || !jobs.has(job) ? rerun : job;
  return specToRerun(permissions, visibleJob(jobs, permissions, source), spec);
}

export function jobRequests({ sandbox, jobs, shells }: RequestContext): Pick<Handlers, JobMethod> {
  const visibleJobs = (permissions: Permissions): Job[] =>
    jobs.list().filter(({ info }) => permissions.sees(info.owner));

  /** Another job of this one's name that may run at the same time. */
  function sameNameAs({ info: { id, name, after } }: Job, permissions: Permissions): string | undefined {
    if (name === null) return undefined;
    const isRival = ({ info }: Job): boolean =>
      info.name === name && !info.ending && info.id !== id && !after?.includes(info.id);
    return visibleJobs(permissions).findLast(isRival)?.info.id;
  }

  return {
    async run(params, session, narrow) {
      const { window, inputWindow, spec: given, ...request } = params;
      const { attachments, permissions } = session;
      const reportId = given.shellState?.report;
      if (request.lifetime !== 'detached' && (request.after || request.rerun))
        throw new FakeCmdError('refused', 'only a detached job can wait for another, or repeat one');
      if (request.lifetime === 'detached' && reportId)
        throw new FakeCmdError('refused', "a detached job can't report its shell's state");
      const follow = (job: Job, grant: Grant): void => {
        if (window === undefined) return;
        const watcher = attachments.attachOnce(job, window, inputWindow);
        if (job.inServerQueue && request.lifetime !== 'detached')
          job.hooks = shells.hooksFor(session, job.info.id, grant);
        if (job.info.state !== 'queued') watcher.update(job.update);
      };
      const { submitted } = await attachments.inTurn(async () => {
        let spec = await askedSpec(jobs, permissions, params);
        if (narrow) spec = await narrow(spec);
        if (spec.shellState) spec = { ...spec, shellState: await shells.resolve(session, spec.shellState) };
        const grant = await permissions.grant(spec);
        // Check a detached job's container now: when it starts, no client is there to see the error.
        if (request.lifetime === 'detached' && !jobs.has(request.job))
          await sandbox.check(grant.spec, grant.confinement);
        // Never answer while the server restarts: the client then sends the request again, to the next one.
        if (jobs.handingOver) await deferred().promise;
        session.requireOpen();
        if (!jobs.has(request.job))
          for (const id of request.after ?? []) requireMaySucceed(visibleJob(jobs, permissions, id).info);
        const audited = commandText(spec.command);
        const title = builtinOf(spec)?.name ?? audited;
        // A pipe's input came from its client, so it can't be repeated.
        const asked = request.lifetime === 'pipe' ? undefined : spec;
        const submission = { ...request, session: session.name, title, audited, asked, logOnServer: session.byFiles };
        return { submitted: jobs.submit(submission, grant, (job) => follow(job, grant)) };
      });
      const job = await submitted;
      // The answer then shares a write with the news that the line has started.
      if (reportId && job.info.state === 'running') await withTimeout(ANSWER_WITH_START_MS, job.begun);
      return { sameName: sameNameAs(job, permissions) };
    },
    async attach({ job: id, window, inputWindow, shown, sent }, session) {
      // If the last server died before recording the job, the client has just sent its `run` again. Wait for that.
      if (!jobs.has(id)) await session.attachments.inTurn(async () => session.requireOpen());
      const job = visibleJob(jobs, session.permissions, id);
      if (window !== undefined) session.permissions.require('control');
      if (window !== undefined && job.isPipe && job.info.session !== session.name) {
        throw new FakeCmdError('refused', `job ${id} is a pipe to another client, so it can't be attached to`);
      }
      // Input was lost with the last session. End the command, or it could succeed with a wrong result.
      const gap = window !== undefined && job.isPipe && job.runner && (sent ?? 0) > job.input.received;
      if (gap) jobs.hangUp(job);
      session.attachments.attach(job, gap ? undefined : window, shown, inputWindow).update(job.update);
      return {};
    },
    async find({ job: reference, usage: wantsUsage, rerun }, session) {
      const infos = visibleJobs(session.permissions).map((job) => job.info);
      const job = visibleJob(jobs, session.permissions, pickJob(infos, reference).id);
      const secretNames = rerun ? (await recipeFor(session.permissions, job)).secretNames : undefined;
      if (wantsUsage && job.info.state === 'running') await job.findFolder();
      const usage = wantsUsage ? await usageOf(job) : undefined;
      const { info, key, log } = job.record;
      if (info.owner !== session.who) session.audit('read', { job: info.id, owner: info.owner });
      return { info, key, log, usage, secretNames };
    },
    jobs({ which, from = 0 }, session) {
      const wanted: Record<typeof which, (info: JobInfo) => boolean> = {
        active: (info) => !info.ending,
        background: (info) => info.background && info.session === session.name && info.owner === session.who,
        kept: (info) => info.background,
        all: () => true,
      };
      const rest = visibleJobs(session.permissions).filter(
        ({ info, record }) => record.serial >= from && wanted[which](info),
      );
      const page = firstPage(rest.map(({ info }) => info));
      return { jobs: page, next: rest[page.length]?.record.serial };
    },
    'unread-keys'({ job: id }, session) {
      const { unreadKeys, info } = visibleJob(jobs, session.permissions, id);
      if (!unreadKeys || info.session !== session.name || info.owner !== session.who) return { keys: null };
      return { keys: { base64: unreadKeys.keys.toString('base64'), received: unreadKeys.received } };
    },
    async relay(params, session) {
      const result = await session.relays.run(params, async () => {
        // The `run` that makes the job may have been sent just before.
        if (!jobs.has(params.job)) await session.attachments.inTurn(async () => session.requireOpen());
        return visibleJob(jobs, session.permissions, params.job);
      });
      // A relay that was cut short gets no answer, which would pass for the end of the output.
      return result ?? deferred<never>().promise;
    },
    async tail({ job: id, lines }, { permissions }) {
      const { logs, record } = visibleJob(jobs, permissions, id);
      return { from: await positionOfTail(logs, record, lines) };
    },
    overview: (_params, { permissions }) => overview(visibleJobs(permissions)),
    async screen({ job, size }, { permissions }) {
      const { runner } = visibleJob(jobs, permissions, job);
      runner?.resize(size);
      return { screen: (await runner?.screen()) ?? null };
    },
    stop({ job, graceSeconds }, session) {
      visibleJob(jobs, session.permissions, job).stop('stopped while it was queued', graceSeconds * 1000);
      session.audit('signal', { job, signal: 'SIGTERM', graceSeconds });
      return {};
    },
    async remove({ job }, session) {
      await jobs.remove(visibleJob(jobs, session.permissions, job));
      session.audit('removal', { job });
      return {};
    },
  };
}
