import { pause } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { isGone } from '../../protocol/share/filesystem.js';
import { ROOT } from '../../protocol/share/layout.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import { describeServer } from '../../protocol/share/server-files.js';
import { printJson, printLines } from '../commands/print.js';
import type { Invocation } from '../commands/subcommand.js';
import { observeHolder, processState, type Holder } from '../folder/holder.js';
import { findStateFolder } from '../state-folder.js';
import { isOwnProcess } from './process-file.js';

/** As init scripts say "not running". */
const NOT_RUNNING = 3;
const STOP_PATIENCE_MS = 90_000;
const LOOK_MS = 50;

const WORDS = {
  serving: 'running',
  suspended: 'suspended',
  stopped: 'not running',
  dead: 'not running; the last one did not stop cleanly',
};

async function findHolder(dir: string): Promise<Holder> {
  const share = await openShare(dir);
  try {
    const root = await share.child(ROOT);
    return await observeHolder(root, 0).finally(() => root.close());
  } catch (error) {
    if (isGone(error)) return { state: 'stopped', server: undefined, load: undefined };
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
  if (flags.has('json')) printJson({ state, version, host, user, pid, startedAt, trust, sessions, running, queued });
  else
    printLines(
      server ? `${WORDS[state]}: fake-cmd ${version}, ${describeServer(server)}` : WORDS[state],
      sessions !== null && `sessions: ${sessions}, running: ${running}, queued: ${queued}`,
    );
  return state === 'serving' ? 0 : NOT_RUNNING;
}

export async function stop({ dir, flags }: Invocation): Promise<void> {
  const { state, server } = await findHolder(dir);
  if (!server || state === 'stopped' || state === 'dead') return printLines(`no server is running in ${dir}`);
  if (!(await isOwnProcess(await findStateFolder(dir), server))) {
    throw new FakeCmdError(
      'failed',
      `the server (${describeServer(server)}) was not started by this user on this machine\nStop it there, or from anywhere with: fake-cmd-client ${dir} server_shutdown`,
    );
  }
  process.kill(server.pid, flags.has('keep-jobs') ? 'SIGUSR2' : 'SIGTERM');
  if (state === 'suspended') process.kill(server.pid, 'SIGCONT');
  for (let waited = 0; (await processState(server)) !== 'dead'; waited += LOOK_MS) {
    if (waited > STOP_PATIENCE_MS)
      throw new FakeCmdError(
        'failed',
        `the server (pid ${server.pid}) was told to stop, and is still there\nIts log may say why.`,
      );
    await pause(LOOK_MS);
  }
  printLines(flags.has('keep-jobs') ? 'stopped; detached and queued jobs wait for the next server' : 'stopped');
}
