import { ignore, sleep } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { exactRealPath } from '../../common/exact-system.js';
import { whoAndWhere } from '../../common/account.js';
import { stateFolder } from '../../common/local-folders.js';
import { machineId, processState } from '../../common/machine.js';
import { findAnnouncement } from '../../protocol/files/announcement.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import { describeServer, type ServerFile } from '../../protocol/share/server-files.js';
import { movesWholeFiles } from '../../protocol/share/whole-files.js';
import { printJson, printLines } from './print.js';
import type { Invocation } from './table.js';
import { holderIn, holderOnOwnDisk, isAlive, type LockHolder } from '../lock/holder.js';
import { isOwnProcess } from './process-file.js';

/** The exit status with which an init script says "not running". */
const NOT_RUNNING = 3;
const STOP_TIMEOUT_MS = 90_000;
const POLL_MS = 50;

const STATE_NAMES = {
  serving: 'running',
  suspended: 'suspended',
  stopped: 'not running',
  dead: 'not running; the last one did not stop cleanly',
};

const NOBODY: LockHolder = { state: 'stopped', server: undefined, load: undefined };

/** A server that answers only by whole files has its lock on its own disk. Elsewhere, only its last announcement is known. */
async function findHolder(dir: string): Promise<LockHolder> {
  const share = await openShare(dir);
  try {
    const here = await holderOnOwnDisk(share);
    if (here && isAlive(here)) return here;
    const inPlace = await holderIn(share);
    if (inPlace && isAlive(inPlace)) return inPlace;
    const announced = await findAnnouncement(share).catch(ignore);
    const isElsewhere = announced?.state === 'serving' && !(await processState(announced));
    const isBeyondLock = announced && (!announced.inPlace || (await movesWholeFiles(share)));
    if (isElsewhere && isBeyondLock && announced.id !== here?.server?.id)
      return { state: 'serving', server: announced, load: announced.load };
    return inPlace ?? here ?? NOBODY;
  } catch (error) {
    if (isGone(error)) return NOBODY;
    throw shareFailure(dir, error);
  } finally {
    await share.close();
  }
}

export async function status({ dir, flags }: Invocation): Promise<number> {
  const { state, server: last, load } = await findHolder(dir);
  const server = state === 'serving' || state === 'suspended' ? last : undefined;
  const { version = null, host = null, user = null, pid = null, startedAt = null, trust = null } = server ?? {};
  const { sessions = null, running = null, queued = null } = (server && load) ?? {};
  if (flags.json) printJson({ state, version, host, user, pid, startedAt, trust, sessions, running, queued });
  else
    printLines(
      server ? `${STATE_NAMES[state]}: fake-cmd ${version}, ${describeServer(server)}` : STATE_NAMES[state],
      sessions !== null && `sessions: ${sessions}, running: ${running}, queued: ${queued}`,
    );
  return state === 'serving' ? 0 : NOT_RUNNING;
}

/** Why `stop` may not signal the server, and the first half of the advice. */
async function whyNotOwn({ machine, user }: ServerFile): Promise<string> {
  if (machine !== (await machineId()) || user !== whoAndWhere().user)
    return 'was not started by this user on this machine\nStop it there';
  return `is not recorded in ${stateFolder()}: another program started it, or it has another HOME or XDG_STATE_HOME\nStop it as it was started`;
}

export async function stop({ dir, flags }: Invocation<{ keepJobs?: boolean }>): Promise<void> {
  const { state, server } = await findHolder(dir);
  if (!server || state === 'stopped' || state === 'dead') return printLines(`no server is running in ${dir}`);
  if (!(await isOwnProcess(await exactRealPath(dir), server))) {
    throw new FakeCmdError(
      'failed',
      `the server (${describeServer(server)}) ${await whyNotOwn(server)}, or from anywhere with: fake-cmd-client ${dir} server_shutdown`,
    );
  }
  process.kill(server.pid, flags.keepJobs ? 'SIGUSR2' : 'SIGTERM');
  if (state === 'suspended') process.kill(server.pid, 'SIGCONT');
  for (let waited = 0; (await processState(server)) !== 'dead'; waited += POLL_MS) {
    if (waited > STOP_TIMEOUT_MS)
      throw new FakeCmdError(
        'failed',
        `the server (pid ${server.pid}) was told to stop, and is still there\nIts log may say why.`,
      );
    await sleep(POLL_MS);
  }
  printLines(flags.keepJobs ? 'stopped; detached and queued jobs wait for the next server' : 'stopped');
}
