import { ignore } from '../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../protocol/errors.js';
import { tuneHeapForStreams } from '../protocol/heap.js';
import { exitProcess } from '../protocol/share/exit.js';
import { parseArguments } from './commands/arguments.js';

async function run(argv: string[]): Promise<number | void> {
  const task = await parseArguments(argv, process.env);
  return 'print' in task ? void process.stdout.write(task.print) : task.run(task.invocation);
}

function report(error: unknown): number {
  process.stderr.write(`fake-cmd-server: ${errorMessage(error)}\n`);
  return error instanceof FakeCmdError && error.kind === 'usage' ? 2 : 1;
}

export async function main(argv: string[]): Promise<void> {
  tuneHeapForStreams();
  // A closed terminal or log pipe is no reason to stop serving.
  process.stdout.on('error', ignore);
  const status = await run(argv).catch(report);
  await new Promise((flushed) => process.stdout.write('', flushed));
  await exitProcess(status ?? 0);
}
