import { spawn } from 'node:child_process';
import { FakeCmdError } from '../../protocol/errors.js';

/** Tells the second process that it is the daemon. */
const MARK = 'FAKE_CMD_IS_DAEMON';

/** What a daemon tells the command that started it. */
type Report = { line: string } | { ready: true } | { failure: string; usage: boolean };

/** Starts this same command in a session of its own. Passes on its start-up lines, and resolves with its pid. */
export function launchDaemon(onLine: (line: string) => void): Promise<number> {
  const child = spawn(process.execPath, process.argv.slice(1), {
    detached: true,
    env: { ...process.env, [MARK]: '1' },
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
export function daemonReporter(): ((report: Report) => Promise<void>) | undefined {
  if (!process.env[MARK] || !process.send) return undefined;
  delete process.env[MARK];
  return (report) =>
    new Promise((resolve) => (process.connected ? process.send?.(report, () => resolve()) : resolve()));
}
