import { join } from 'node:path';
import { fingerprint, loadIdentity, publicKeyOf, type Identity } from '../protocol/session/identity.js';
import { secureContextOf } from '../protocol/session/secure.js';
import type { Folder } from '../protocol/share/folder.js';
import { openShare } from '../protocol/share/open-share.js';
import { VERSION } from '../protocol/version.js';
import { Access, type KeysChange } from './access/access.js';
import { OWNER } from './access/rights.js';
import { AuditLog, type Audit } from './audit/audit-log.js';
import { sandboxSettings, type Settings } from './config/settings.js';
import { takeFolder, type Tenancy } from './folder/tenancy.js';
import { Jobs, RIGHTS_CHANGED } from './jobs/jobs.js';
import { Journal } from './jobs/journal.js';
import { Queue } from './jobs/queue.js';
import type { Lifecycle } from './lifecycle.js';
import { jobRequests } from './requests/job-requests.js';
import { portRequests } from './requests/port-requests.js';
import { sessionRequests } from './requests/session-requests.js';
import type { RequestContext } from './requests/types.js';
import { workflowRequests } from './requests/workflow-requests.js';
import { followLinks } from './sandbox/profile/profiles.js';
import { openSandbox } from './sandbox/sandbox.js';
import { profileNames, type Sandbox } from './sandbox/types.js';
import { Gatekeeper } from './sessions/gatekeeper.js';
import { Reception } from './sessions/reception.js';
import { Session } from './sessions/session.js';
import { serverStateFolder, usersFolderOf } from './state-folder.js';
import { WorkflowStore } from './workflows/store.js';
import { Workflows } from './workflows/workflows.js';

const ADMITTED = { owner: 'its owner only', folder: 'whoever can write there', keys: 'authorized keys' };

interface Base extends Lifecycle, Tenancy {
  settings: Settings;
  share: Folder;
  state: string;
  identity: Identity;
  access: Access;
  audit: Audit;
}

interface Workers {
  sandbox: Sandbox;
  queue: Queue;
  jobs: Jobs;
  workflows: Workflows;
}

/** Puts the server's parts together, each after those that it needs. */
export async function assemble(dir: string, settings: Settings, lifecycle: Lifecycle): Promise<void> {
  const { log, atStop } = lifecycle;
  const share = await openShare(dir);
  atStop(() => share.close());
  const state = serverStateFolder(share.path);
  const [identity, access] = await Promise.all([loadIdentity(join(state, 'identity.json')), Access.load(state)]);
  const trust = access.needsKeys ? 'keys' : settings.trustFolder ? 'folder' : 'owner';
  const tenancy = await takeFolder(share, identity, trust, lifecycle);
  const auditLog = new AuditLog(state, log);
  atStop(() => auditLog.close());
  const base: Base = { ...lifecycle, ...tenancy, settings, share, state, identity, access, audit: auditLog.record };

  const workers = await makeWorkers(base);
  const { jobs, queue, workflows } = workers;
  const dropContext = { ...base, jobs, trustFolder: settings.trustFolder, jobsFolder: tenancy.claim.jobs };
  const drop = settings.drop ? await (await import('./drop/drop-folder.js')).DropFolder.open(dropContext) : undefined;
  await jobs.recover((info) => access.stillAllows(info));
  await workflows.recover((record) => (access.stillAllows(record) ? undefined : RIGHTS_CHANGED));
  const reception = openReception(base, workers);
  atStop(({ keepJobs, why }) => reception.close(keepJobs ? undefined : `the server has shut down (${why})`));
  atStop(() => drop?.close());
  atStop(({ fault, keepJobs }) => (fault ? jobs.abandon() : jobs.close(keepJobs)));
  atStop(({ keepJobs }) => workflows.close(keepJobs));
  atStop(() => drop?.stopClaiming());
  await drop?.start();

  void access.watch(log, (change) => applyKeys(change, base, workers, reception));
  atStop(() => access.close());
  atStop(({ who = OWNER.name, why }) => base.audit('shutdown', { who, message: why }));
  tenancy.presence.load = () => ({ sessions: reception.sessions.size, ...queue.load });
  if (trust !== 'owner') log('key', `the server's own is ${fingerprint(publicKeyOf(identity))}`);
  log(
    'ready',
    `fake-cmd ${VERSION} serves ${share.path} (${share.filesystem.name}) to ${ADMITTED[trust]}, ${settings.maxCmds} commands at once`,
  );
}

async function makeWorkers({
  settings,
  share,
  state,
  claim,
  janitor,
  log,
  audit,
  onTrouble,
  atStop,
}: Base): Promise<Workers> {
  const containers = await followLinks(sandboxSettings(settings, share.path));
  const sandbox = await openSandbox(containers, { keepSpare: true });
  atStop(() => sandbox.close());
  for (const line of sandbox.summary) log('sandbox', line);
  for (const line of sandbox.warnings) log('WARNING', line);
  const queue = new Queue(settings.maxCmds);
  const keepers = { dir: share.path, sockets: join(state, 'keepers'), containers };
  const journal = new Journal(join(state, 'jobs'), log);
  const jobs = new Jobs({
    sandbox,
    keepers,
    journal,
    janitor,
    queue,
    log,
    audit,
    onTrouble,
    folder: claim.jobs,
    retention: settings,
  });
  const store = new WorkflowStore(join(state, 'workflows'), log);
  atStop(() => store.flush());
  return {
    sandbox,
    queue,
    jobs,
    workflows: new Workflows({ jobs, store, log, maxCmds: settings.maxCmds, retention: settings }),
  };
}

function openReception(base: Base, { sandbox, jobs, workflows }: Workers): Reception {
  const { settings, share, access, audit, log } = base;
  const usersFolder = settings.usersFolder || usersFolderOf(share.path);
  const gatekeeper = new Gatekeeper(access, { ...settings, usersFolder, jobs }, share.path);
  const context: RequestContext = {
    sandbox,
    jobs,
    workflows,
    profiles: profileNames(settings.profiles),
    log,
    sessions: () => [...reception.sessions],
    shutDown: (why, who) => base.stop({ why, who, keepJobs: false }),
  };
  const handlers = {
    ...sessionRequests(context),
    ...jobRequests(context),
    ...portRequests(),
    ...workflowRequests(context),
  };
  const silenceMs = settings.keepSession * 1000;
  const reception: Reception = new Reception({
    ...base,
    silenceMs,
    secureContext: secureContextOf(base.identity),
    startSession: (link, secured) => new Session(link, secured, { handlers, gatekeeper, jobs, audit, silenceMs }),
  });
  return reception;
}

async function applyKeys(
  { before, after }: KeysChange,
  { log, audit, openToKeys }: Base,
  { jobs, workflows }: Workers,
  reception: Reception,
): Promise<void> {
  for (const session of reception.sessions) session.reconsider();
  for (const [event, keys, others] of [
    ['revoke', before, after],
    ['authorize', after, before],
  ] as const) {
    for (const { name, key, role, policy } of keys.filter(
      (entry) => !others.some((other) => JSON.stringify(other) === JSON.stringify(entry)),
    )) {
      log(event, `${name} as ${role}`);
      audit(event, { who: OWNER.name, name, role, policy, fingerprint: fingerprint(key) });
    }
  }
  // What waits in the queue was allowed on terms that no longer hold.
  const changed = before.filter(
    (old) => !after.some(({ name, role, policy }) => name === old.name && role === old.role && policy === old.policy),
  );
  for (const workflow of workflows.list()) {
    if (changed.some(({ name }) => name === workflow.record.owner)) workflow.stop(RIGHTS_CHANGED, { letRun: true });
  }
  for (const job of jobs.list()) {
    if (job.info.state === 'queued' && changed.some(({ name }) => name === job.info.owner)) job.stop(RIGHTS_CHANGED, 0);
  }
  await openToKeys();
}
