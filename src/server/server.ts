// Puts a server's parts together, and takes them apart again. Start reading this side here.
import { join } from 'node:path';
import { withTimeout } from '../common/async.js';
import { background } from '../common/background.js';
import { FakeCmdError, errorMessage } from '../common/errors.js';
import { fingerprint, jobKeys, loadIdentity, publicKeyOf, type Identity } from '../protocol/session/identity.js';
import { secureContextOf } from '../protocol/session/secure.js';
import type { Folder } from '../protocol/share/folder.js';
import { openShare, shareFailure } from '../protocol/share/open-share.js';
import { VERSION } from '../protocol/version.js';
import { Access, type KeysChange } from './access/access.js';
import { AuditLog } from './access/audit-log.js';
import { OWNER } from './access/rights.js';
import { sandboxSettings, type Settings } from './config/settings.js';
import type { DropFolder } from './drop/drop-folder.js';
import { FolderHold } from './files/hold.js';
import { chooseWays } from './files/ways.js';
import { Jobs, RIGHTS_CHANGED } from './jobs/jobs.js';
import { Journal } from './jobs/journal.js';
import { Queue } from './jobs/queue.js';
import { describeSelf } from './lock/server-lock.js';
import { trustOf } from './lock/trust.js';
import type { Restarts } from './restart/restarts.js';
import { KeeperPool } from './runners/keeper/pool.js';
import { openJobSandbox } from './runners/slurm/sandbox.js';
import { restartProblem } from './sandbox/limits/cgroup-v2.js';
import { NetworkDialers } from './sandbox/networks/dialer.js';
import { nvidiaProblem } from './sandbox/system/nvidia.js';
import { allowsHost, followLinks, loadProfiles, shownProfile } from './sandbox/profile/profiles.js';
import { profileNames, type Sandbox } from './sandbox/types.js';
import { serveJobCommand } from './sessions/job-command/serve.js';
import { JobSocket } from './sessions/job-command/socket.js';
import { Listeners } from './sessions/listeners.js';
import { jobRequests } from './sessions/requests/job-requests.js';
import { portRequests } from './sessions/requests/port-requests.js';
import { serverRequests } from './sessions/requests/server-requests.js';
import { sessionRequests } from './sessions/requests/session-requests.js';
import { shellRequests } from './sessions/requests/shell-requests.js';
import type { RequestContext } from './sessions/requests/types.js';
import { workflowRequests } from './sessions/requests/workflow-requests.js';
import { Shells } from './sessions/shells.js';
import { ShellReports } from './shell/reports.js';
import type { EventLog } from './state/event-log.js';
import { jobSocketOf, networksFolderOf, serverStateFolder, usersFolderOf } from './state/state-folder.js';
import { WorkflowStore } from './workflows/store.js';
import { Workflows } from './workflows/workflows.js';

/** Calls to a dead share never return, so each step of shutdown is given up after this long. */
const SHUTDOWN_STEP_MS = 10_000;
const ADMITTED = { owner: 'its owner only', folder: 'whoever can write there', keys: 'authorized keys' };

export interface Stop {
  why: string;
  keepJobs: boolean;
  /** The name of the key that asked for it, if one did. */
  who?: string;
  /** The folder was deleted, or taken over by another server. */
  evicted?: boolean;
  /** A successor waits for the folder. */
  restart?: boolean;
}

/** The first `stop` resolves `stopped`. */
export interface Control {
  stopped: Promise<Stop>;
  stop(how: Stop): void;
  onReady(): Promise<void> | void;
  /** Only fake-cmd-server has a process of its own to restart. */
  restarts?: Restarts;
}

interface Parts {
  log: EventLog;
  settings: Settings;
  share: Folder;
  identity: Identity;
  access: Access;
  hold: FolderHold;
  auditLog: AuditLog;
  shellReports: ShellReports;
  sandbox: Sandbox;
  jobSocket: JobSocket;
  shells: Shells;
  dialers: NetworkDialers;
  keepers: KeeperPool;
  store: WorkflowStore;
  jobs: Jobs;
  workflows: Workflows;
  drop: DropFolder | undefined;
  listeners: Listeners;
}

/** Serves until it is told to stop, and resolves with how it was told. */
export async function runServer(dir: string, settings: Settings, log: EventLog, control: Control): Promise<Stop> {
  const opened: Partial<Parts> = {};
  let how: Stop = { why: 'it could not start', keepJobs: true };
  try {
    const { auditLog } = await start(dir, settings, log, control, opened);
    await control.onReady();
    const outcome = control.restarts?.nowServing();
    if (outcome) {
      const { who, restart, failure } = outcome;
      auditLog.record('restart', {
        who,
        restart,
        outcome: failure ? 'rolled-back' : 'restarted',
        message: failure ?? undefined,
      });
    }
    how = await control.stopped;
    log('stopping', how.keepJobs ? `${how.why}; detached and queued jobs are kept` : how.why);
    auditLog.record('shutdown', { who: how.who ?? OWNER.name, message: how.why });
    if (how.evicted) throw new FakeCmdError('failed', how.why);
  } catch (error) {
    throw shareFailure(dir, error);
  } finally {
    for (const step of shutdownSteps(opened, how)) {
      const done = Promise.resolve().then(step);
      await withTimeout(SHUTDOWN_STEP_MS, done).catch((error: unknown) => log('trouble', errorMessage(error)));
    }
  }
  log('stopped', dir);
  return how;
}

/** The order of shutdown. After a failed start, some of the parts are missing. */
function shutdownSteps(parts: Partial<Parts>, { why, keepJobs, evicted }: Stop): (() => unknown)[] {
  return [
    () => parts.access?.close(),
    // What starts jobs stops before the jobs do.
    () => parts.drop?.stopClaiming(),
    () => parts.jobSocket?.close(),
    () => parts.workflows?.close(keepJobs),
    () => (evicted ? parts.jobs?.abandon() : parts.jobs?.close(keepJobs)),
    // What reports on jobs stops after them, so that it can still say how they ended.
    () => parts.drop?.close(),
    () => parts.listeners?.close(keepJobs ? undefined : `the server has shut down (${why})`),
    () => parts.store?.events.close(),
    () => parts.dialers?.close(),
    () => parts.keepers?.close(keepJobs),
    () => parts.shells?.close(),
    () => parts.sandbox?.close(),
    () => parts.auditLog?.close(),
    () => parts.hold?.lock?.remover.close(),
    () => parts.hold?.withdraw(keepJobs ? 'restarting' : 'stopped'),
    // This frees the lock: from here on, another server may be using the folder.
    () => parts.hold?.lock?.heartbeat.stop(keepJobs ? 'restarting' : 'stopped'),
    () => parts.hold?.closeFolders(),
    () => parts.share?.close(),
  ];
}

/** Each part that needs closing is noted in `opened` as it comes up, so that a start that fails can be undone. */
async function start(
  dir: string,
  settings: Settings,
  log: EventLog,
  control: Control,
  opened: Partial<Parts>,
): Promise<Parts> {
  const { stop, stopped } = control;
  const share = (opened.share = await openShare(dir));
  const state = serverStateFolder(share.path);
  const usersFolder = settings.usersFolder || usersFolderOf(share.path);
  const [identity, access] = await Promise.all([
    loadIdentity(join(state, 'identity.json')),
    Access.load(state, { ...settings, usersFolder, dir: share.path }),
  ]);
  opened.access = access;
  const trust = trustOf(access.needsKeys, settings.trustFolder);
  const onEvicted = (why: string): void => stop({ why, keepJobs: true, evicted: true });
  const hold = (opened.hold = new FolderHold(share, await chooseWays(share, settings.transport, trust)));
  await hold.take({ self: await describeSelf(identity, trust), log, onEvicted, stopped });
  const { lock, logs, onTrouble } = hold;
  const auditLog = (opened.auditLog = new AuditLog(state, log));

  const containers = await followLinks(sandboxSettings(settings, share.path));
  const shellReports = new ShellReports();
  const sandbox = (opened.sandbox = shellReports.collectFrom(await openJobSandbox(containers, { prewarm: true })));
  for (const line of sandbox.summary) log('sandbox', line);
  for (const line of sandbox.warnings) log('WARNING', line);
  // Only for the log: these are mended on the server's machine, not by a client.
  for (const problem of [nvidiaProblem(), restartProblem()])
    problem?.split('\n').forEach((line) => log('WARNING', line));

  const keepers = (opened.keepers = new KeeperPool({ sockets: join(state, 'keepers'), containers }, log));
  const queue = new Queue(settings.maxCmds);
  const journal = new Journal(join(state, 'jobs'), log);
  const forJobs = { sandbox, keepers, journal, queue, log, onTrouble, remover: lock.remover, retention: settings };
  const jobs = new Jobs({ ...forJobs, ...logs.onShare, audit: auditLog.record }, logs.onServer);
  const backup = { root: lock.folders.root, key: jobKeys(identity)('workflow events') };
  const store = (opened.store = new WorkflowStore(join(state, 'workflows'), backup, log));
  const workflows = new Workflows({ jobs, store, log, maxCmds: settings.maxCmds, retention: settings });
  const { trustFolder } = settings;
  const dropContext = { share, identity, jobs, log, onTrouble, trustFolder, hold };
  const drop = settings.drop ? await (await import('./drop/drop-folder.js')).DropFolder.open(dropContext) : undefined;
  await jobs.recover((info) => access.stillAllows(info));
  await workflows.recover((record) => (access.stillAllows(record) ? undefined : RIGHTS_CHANGED));

  const jobSocket = new JobSocket(jobSocketOf(share.path), log);
  const base = {
    log,
    settings,
    share,
    identity,
    access,
    hold,
    auditLog,
    shellReports,
    sandbox,
    jobSocket,
    shells: new Shells(sandbox, shellReports, jobSocket, settings.profile),
    dialers: new NetworkDialers(networksFolderOf(share.path)),
    keepers,
    store,
    jobs,
    workflows,
  };
  const hostAllowed = allowsHost(await loadProfiles(containers));
  const parts: Parts = Object.assign(opened, { ...base, drop, listeners: listen(base, control, hostAllowed) });
  await drop?.start();
  background(access.watch(log, (change) => applyKeys(change, parts)));
  await hold.serve(() => ({ sessions: parts.listeners.sessions.list().length, ...queue.load }));
  if (trust !== 'owner') log('key', `the server's own is ${fingerprint(publicKeyOf(identity))}`);
  const served = `${share.path} (${share.filesystem.name}${hold.describeWays()}) to ${ADMITTED[trust]}`;
  log('ready', `fake-cmd ${VERSION} serves ${served}, ${settings.maxCmds} commands at once`);
  return parts;
}

function listen(
  parts: Omit<Parts, 'drop' | 'listeners'>,
  { stop, restarts }: Control,
  hostAllowed: boolean,
): Listeners {
  const { settings, share, identity, access, hold, auditLog, jobs } = parts;
  const containers = sandboxSettings(settings, share.path);
  const context: RequestContext = {
    ...parts,
    profiles: profileNames(settings.profiles),
    shownProfile: (name) => shownProfile(containers, name),
    sessions: () => listeners.sessions.list(),
    prepareSpareSession: () => listeners.inPlace.spare.prepare(),
    shutDown: (why, who) => stop({ why, who, keepJobs: false }),
  };
  const shared = {
    ...parts,
    audit: auditLog.record,
    silenceMs: settings.keepSession * 1000,
    secureContext: secureContextOf(identity),
    handlers: {
      ...sessionRequests(context),
      ...jobRequests(context),
      ...shellRequests(context),
      ...portRequests(context),
      ...workflowRequests(context),
      ...serverRequests({
        restarts,
        jobs,
        hostAllowed,
        serverId: hold.lock.server.id,
        state: serverStateFolder(share.path),
        trust: () => trustOf(access.needsKeys, settings.trustFolder),
        stopForRestart: (why, who) => stop({ why, who, keepJobs: true, restart: true }),
      }),
    },
  };
  const listeners: Listeners = new Listeners(shared, hold, access, settings.trustFolder);
  parts.jobSocket.serve = (...call) => serveJobCommand(shared, ...call);
  return listeners;
}

async function applyKeys(
  change: KeysChange,
  { log, auditLog, hold, jobs, workflows, listeners }: Parts,
): Promise<void> {
  for (const session of listeners.sessions.list()) session.recheckKey();
  for (const event of ['revoke', 'authorize'] as const) {
    for (const { name, key, role, policy } of change[event]) {
      log(event, `${name} as ${role}`);
      auditLog.record(event, { who: OWNER.name, name, role, policy, fingerprint: fingerprint(key) });
    }
  }
  // Work that has not started was checked against the old role and policy, and would otherwise run with them.
  for (const workflow of workflows.list())
    if (change.lostRights.includes(workflow.record.owner)) workflow.stop(RIGHTS_CHANGED, { letRun: true });
  for (const job of jobs.list())
    if (job.info.state === 'queued' && change.lostRights.includes(job.info.owner)) job.stop(RIGHTS_CHANGED, 0);
  await hold.openToKeys();
}
