import { join } from 'node:path';
import { within } from '../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../protocol/errors.js';
import { whoAndWhere } from '../protocol/host.js';
import { loadIdentity, publicKeyOf } from '../protocol/session/identity.js';
import { secureContextOf } from '../protocol/session/secure.js';
import { newId } from '../protocol/share/layout.js';
import { openShare, shareFailure } from '../protocol/share/open-share.js';
import { FORMAT, VERSION } from '../protocol/version.js';
import { resolveSettings, sandboxSettings } from './config/settings.js';
import { eventLog, type EventLog } from './event-log.js';
import { claimFolder } from './folder/claim.js';
import { Janitor } from './folder/janitor.js';
import { machineId } from './folder/holder.js';
import { Presence } from './folder/presence.js';
import { Jobs } from './jobs/jobs.js';
import { Queue } from './jobs/queue.js';
import type { ServerOptions } from './options.js';
import { openSandbox } from './sandbox/sandbox.js';
import { makeHandlers } from './sessions/handlers.js';
import { Reception } from './sessions/reception.js';
import { Session } from './sessions/session.js';
import { serverStateFolder } from './state-folder.js';
import { isFull } from '../protocol/share/filesystem.js';
import { Journal } from './jobs/journal.js';

/** A dead share must not keep the server from stopping. */
const STOP_STEP_MS = 10_000;
const TROUBLE_LOG_MS = 30_000;

/** Puts the server's parts together and serves until `stopped` gives the reason to stop. */
export async function serve(dir: string, options: ServerOptions, control: ServiceControl): Promise<void> {
  const log = eventLog(options.log ?? ((line) => process.stdout.write(`${line}\n`)));
  const undo: (() => Promise<unknown>)[] = [];
  try {
    await start(dir, options, log, control, (step) => undo.unshift(step));
    control.onReady();
    const { why, keepJobs, fault } = await control.stopped;
    log('stopping', keepJobs ? `${why}; detached and queued jobs are kept` : why);
    if (fault) throw new FakeCmdError('failed', why);
  } catch (error) {
    throw shareFailure(dir, error);
  } finally {
    for (const step of undo)
      await within(STOP_STEP_MS, step()).catch((error: unknown) => log('trouble', errorMessage(error)));
  }
  log('stopped', dir);
}

export interface Stop {
  why: string;
  keepJobs: boolean;
  /** The folder is no longer this server's. */
  fault?: boolean;
}

export interface ServiceControl {
  stopped: Promise<Stop>;
  stop(how: Stop): void;
  onReady(): void;
}

async function start(
  dir: string,
  options: ServerOptions,
  log: EventLog,
  control: ServiceControl,
  atStop: (step: () => Promise<unknown>) => void,
): Promise<void> {
  const settings = await resolveSettings(options);
  const { maxCmds, startFolder } = settings;
  const trust = settings.trustFolder ? 'folder' : 'owner';

  const share = await openShare(dir);
  atStop(() => share.close());
  const state = serverStateFolder(share.path);
  const identity = await loadIdentity(join(state, 'identity.json'));
  const claim = await claimFolder(share, trust, log);
  atStop(() => Promise.all([claim.sessions, claim.jobs, claim.root].map((folder) => folder.close())));
  const self = {
    id: newId(),
    generation: claim.generation,
    publicKey: publicKeyOf(identity),
    trust,
    ...whoAndWhere(),
    pid: process.pid,
    machine: await machineId(),
  } as const;
  const serverFile = { format: FORMAT, version: VERSION, ...self, startedAt: new Date().toISOString() };
  const presence = await Presence.announce(share, claim.root, serverFile, (why) =>
    control.stop({ why, keepJobs: true, fault: true }),
  );
  let stop: Stop = { why: 'it could not start', keepJobs: true };
  void control.stopped.then((how) => (stop = how));
  atStop(() => presence.withdraw(stop.keepJobs ? 'restarting' : 'stopped'));

  const containers = sandboxSettings(settings, share.path);
  const sandbox = await openSandbox(containers);
  atStop(() => sandbox.close());
  for (const line of sandbox.summary) log('container', line);
  for (const line of sandbox.warnings) log('WARNING', line);

  const janitor = new Janitor();
  atStop(() => janitor.close());
  const onTrouble = troubleReporter(log, presence);
  const keepers = { dir: share.path, sockets: join(state, 'keepers'), containers };
  const journal = new Journal(join(state, 'jobs'), log);
  const queue = new Queue(maxCmds);
  const jobs = new Jobs({
    sandbox,
    keepers,
    journal,
    janitor,
    folder: claim.jobs,
    queue,
    retention: settings,
    log,
    onTrouble,
  });
  const drop = settings.drop
    ? await (
        await import('./drop/drop-folder.js')
      ).DropFolder.open({ share, identity, trust, jobs, jobsFolder: claim.jobs, log, onTrouble })
    : undefined;
  await jobs.recover();
  const handlers = makeHandlers({
    sandbox,
    jobs,
    startFolder,
    log,
    sessions: () => reception.sessions,
    shutDown: (why) => control.stop({ why, keepJobs: false }),
  });
  const reception: Reception = new Reception({
    claim,
    janitor,
    log,
    onTrouble,
    secureContext: secureContextOf(identity),
    startSession: (link, secured) => new Session(link, secured, handlers, jobs),
  });
  atStop(() => reception.close(stop.keepJobs ? undefined : `the server has shut down (${stop.why})`));
  atStop(async () => drop?.close());
  atStop(() => (stop.fault ? jobs.abandon() : jobs.close(stop.keepJobs)));
  atStop(async () => drop?.stopClaiming());
  await drop?.start();
  presence.load = () => ({ sessions: reception.sessions.size, ...queue.load });
  const admitted = trust === 'owner' ? 'its owner only' : 'whoever can write there';
  log(
    'ready',
    `fake-cmd ${VERSION} serves ${share.path} (${share.filesystem.name}) to ${admitted}, ${maxCmds} commands at once`,
  );
}

function troubleReporter(log: EventLog, presence: Presence): (error: unknown) => void {
  let loggedAt = -Infinity;
  return (error) => {
    if (isFull(error)) presence.noteShareFull();
    if (performance.now() - loggedAt < TROUBLE_LOG_MS) return;
    loggedAt = performance.now();
    log(
      'trouble',
      isFull(error)
        ? 'the share is full or over quota; output is held back until there is room'
        : `waiting for the share: ${errorMessage(error)}`,
    );
  };
}
