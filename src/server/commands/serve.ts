import { join } from 'node:path';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { daemonReporter, launchDaemon } from '../daemon/launch.js';
import { noteOwnProcess } from '../daemon/process-file.js';
import { eventLog } from '../event-log.js';
import { RotatingFile } from '../rotating-file.js';
import { Server } from '../server.js';
import { findStateFolder } from '../state-folder.js';
import type { Invocation } from './subcommand.js';

const DAEMON_LOG = { fileBytes: 10 * 2 ** 20, keptFiles: 3 };

function obeySignals(server: Server): void {
  const stopOn = (why: NodeJS.Signals, keepJobs: boolean): void => {
    process.on(why, () => void server.stop({ why, keepJobs }).catch(ignore));
  };
  stopOn('SIGINT', false);
  stopOn('SIGTERM', false);
  stopOn('SIGUSR2', true);
  // Node undoes what nohup did, so a server with no terminal has to ignore the hang-up by itself.
  if (process.stdout.isTTY) stopOn('SIGHUP', true);
  else process.on('SIGHUP', ignore);
}

async function runServer(server: Server, state: string, onReady?: () => Promise<void>): Promise<void> {
  obeySignals(server);
  await server.start();
  await noteOwnProcess(state).catch(ignore);
  await onReady?.();
  await server.run();
}

/** Serves until a signal or a client says stop. */
export async function serve({ dir, options, flags }: Invocation): Promise<void> {
  const report = daemonReporter();
  const state = await findStateFolder(dir);
  if (!flags.has('daemon')) return runServer(new Server(dir, options), state);
  const file = new RotatingFile(join(state, 'server.log'), DAEMON_LOG);
  if (!report) {
    const print = (line: string): void => void process.stdout.write(`${line}\n`);
    return print(`serving in the background as pid ${await launchDaemon(print)}; its log is ${file.path}`);
  }
  const log = (line: string): void => {
    file.writeLine(line);
    void report({ line });
  };
  try {
    await runServer(new Server(dir, { ...options, log }), state, () => report({ ready: true }));
  } catch (error) {
    eventLog((line) => file.writeLine(line))('failed', errorMessage(error));
    await report({ failure: errorMessage(error), usage: error instanceof FakeCmdError && error.kind === 'usage' });
    throw error;
  } finally {
    await file.close();
  }
}
