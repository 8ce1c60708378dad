import { ignore } from '../../common/async.js';
import { tuneHeapForStreams } from '../../common/heap.js';
import { exitProcess } from '../../protocol/share/exit.js';
import { surviveClosedTerminal } from '../../common/terminal-exit.js';
import { parseArguments } from './arguments.js';
import type { Invocation } from './invocation.js';
import { runClient } from './run-client.js';

async function runProcess(read: () => Promise<Invocation>, sshStatuses: boolean): Promise<void> {
  tuneHeapForStreams();
  surviveClosedTerminal();
  // A write that is still under way when the client ends may fail after its writer has stopped listening.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);
  await exitProcess(await runClient(read, { wholeProcess: true, sshStatuses }));
}

/** fake-cmd-client. */
export function main(argv: string[]): Promise<void> {
  return runProcess(() => parseArguments(argv), false);
}

/** The command `job`, within a line. */
export function job(argv: string[]): Promise<void> {
  return runProcess(async () => (await import('./job-command.js')).parseJobCommand(argv), false);
}

/** fake-cmd-ssh. */
export function ssh(argv: string[]): Promise<void> {
  return runProcess(async () => (await import('./ssh/arguments.js')).parseSshCommandLine(argv), true);
}
