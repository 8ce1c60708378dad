import { spawn } from 'node:child_process';
import { background } from '../../common/background.js';
import { deferred } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { exactRealPath, inheritRawVariables, rawVariables } from '../../common/exact-system.js';
import { resolveSettings } from '../config/settings.js';
import { namedOptions } from '../restart/options.js';
import { Restarts } from '../restart/restarts.js';
import { Supervisor } from '../restart/supervisor.js';
import { noteLauncher } from '../sandbox/limits/cgroup-v2.js';
import { logPath } from '../state/server-log.js';
import { findStateFolder } from '../state/state-folder.js';
import { onStopSignal, serveUntilReplaced, type Serving, type StopSignal } from './serving.js';
import type { Invocation } from './table.js';

/** Set in the daemon's environment. It holds the variables that are not UTF-8, which `spawn` would corrupt. */
const DAEMON_VARIABLE = 'FAKE_CMD_IS_DAEMON';

/** What a daemon tells the command that started it. */
type Report = { line: string } | { ready: true } | { failure: string; usage: boolean };

/** Starts this same command in a session of its own. Passes on its start-up lines, and resolves with its pid. */
function launchDaemon(onLine: (line: string) => void): Promise<number> {
  const child = spawn(process.execPath, process.argv.slice(1), {
    detached: true,
    env: { ...process.env, [DAEMON_VARIABLE]: JSON.stringify(rawVariables()) },
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  return new Promise((resolve, reject) => {
    child
      .on('error', reject)
      .on('close', () => reject(new FakeCmdError('failed', 'the server ended before it was serving')));
    child.on('message', (report: Report) => {
      if ('line' in report) onLine(report.line);
      else if ('ready' in report) resolve(child.pid ?? 0);
      else reject(new FakeCmdError(report.usage ? 'usage' : 'failed', report.failure));
    });
  });
}

/** In the daemon, a way to report to the command that started it; elsewhere undefined. */
function daemonReporter(): ((report: Report) => Promise<void>) | undefined {
  if (!process.env[DAEMON_VARIABLE] || !process.send) return undefined;
  inheritRawVariables(JSON.parse(process.env[DAEMON_VARIABLE]) as Record<string, string>);
  delete process.env[DAEMON_VARIABLE];
  noteLauncher(process.ppid);
  return (report) =>
    new Promise((resolve) => (process.connected ? process.send?.(report, () => resolve()) : resolve()));
}

/** Serves in this process, and after a restart waits for the servers that follow. Gives the last one's exit status. */
async function serveAndSupervise(
  { dir, options }: Invocation,
  own: Pick<Serving, 'state' | 'print' | 'onReady'>,
): Promise<number> {
  const supervisor = new Supervisor();
  const { link } = supervisor;
  const signalled = deferred<StopSignal>();
  onStopSignal((stop) => {
    signalled.resolve(stop);
    supervisor.signalChildren(stop.signal);
  });
  const settings = await resolveSettings(options);
  const restarts = new Restarts(link, await exactRealPath(dir), namedOptions(options), []);
  await serveUntilReplaced({ ...own, dir, settings, restarts, link, signalled: signalled.promise });
  return supervisor.finish();
}

/** Serves until a signal or a client says stop. */
export async function serve(invocation: Invocation<{ daemon?: boolean }>): Promise<number | void> {
  const report = daemonReporter();
  const state = await findStateFolder(invocation.dir);
  const print = (line: string): void => void process.stdout.write(`${line}\n`);
  if (!invocation.flags.daemon) return serveAndSupervise(invocation, { state, print });
  if (!report)
    return print(`serving in the background as pid ${await launchDaemon(print)}; its log is ${logPath(state)}`);
  try {
    const onReady = (): Promise<void> => report({ ready: true });
    return await serveAndSupervise(invocation, { state, print: (line) => background(report({ line })), onReady });
  } catch (error) {
    await report({ failure: errorMessage(error), usage: error instanceof FakeCmdError && error.kind === 'usage' });
    throw error;
  }
}
